import { ImsError } from '../base/errors.js';
import type { BackendOpener, BackendRequest, IpsecBackend } from './backend.js';
import { XfrmBackend } from './xfrm/xfrm-backend.js';

async function openUserspace(request: BackendRequest): Promise<IpsecBackend> {
  const { UserspaceBackend } = await import('./userspace/userspace-backend.js');
  return UserspaceBackend.open(request);
}

export const openBackend: BackendOpener = async (request) => {
  if (request.choice === 'userspace') return openUserspace(request);
  try {
    return await XfrmBackend.open(request);
  } catch (error) {
    if (request.choice === 'xfrm' || !(error instanceof ImsError) || error.code !== 'esp-unavailable') throw error;
    const backend = await openUserspace(request);
    request.notify({ code: 'userspace-esp', message: `${error.message}, so ESP runs in user space` });
    return backend;
  }
};
