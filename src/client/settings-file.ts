import { errnoOf, ImsError } from '../base/errors.js';
import { MEBIBYTE, readAtMost } from '../base/limited-file.js';
import { decodeText, isWhole } from '../base/text.js';
import { isYamlTooDeep, MAX_DEPTH } from '../base/yaml-depth.js';
import { refuse } from './checks.js';

/** These are text. Left to YAML, digits would lose a leading zero or plus sign, and the algorithm `null` its name. */
const TEXT_KEYS: readonly unknown[] = ['imsi', 'imei', 'smsc', 'mcc', 'mnc', 'emergencyNumbers', 'alg', 'ealg'];

/** Reads a JSON or YAML file and hands it to `check`. @throws ImsError, with the file's name. */
export async function readSettingsFile<T>(path: string, check: (data: unknown) => T | Promise<T>): Promise<T> {
  try {
    const bytes = await readAtMost(path, MEBIBYTE).catch((error: unknown) =>
      refuse(`cannot read it (${errnoOf(error)})`),
    );
    return await check(await parse(decodeText(bytes ?? refuse('it is larger than 1 MiB'))));
  } catch (error) {
    throw error instanceof ImsError ? new ImsError(error.code, `${path}: ${error.message}`, error) : error;
  }
}

/** JSON is YAML too, and this parser also refuses a key that is given twice. */
async function parse(text: string): Promise<unknown> {
  if (await isYamlTooDeep(text)) refuse(`it nests more than ${MAX_DEPTH} levels deep`);
  const { isScalar, isSeq, LineCounter, parseDocument, visit } = await import('yaml');
  const lineCounter = new LineCounter();
  // A pretty error costs the length of its line, and one line may have thousands.
  const document = parseDocument(text, { logLevel: 'silent', prettyErrors: false, lineCounter });
  const [error] = document.errors;
  // Without the quotation that the parser adds, in case the file is one with keys.
  if (error)
    refuse(
      `it is not JSON or YAML: ${error.code.toLowerCase().replaceAll('_', ' ')} in line ${lineCounter.linePos(error.pos[0]).line}`,
    );
  visit(document, {
    Scalar(_, { source = '', range }) {
      if (!isWhole(source)) refuse(`line ${text.slice(0, range?.[0]).split('\n').length} is not in UTF-8`);
    },
    Pair(_, { key, value }) {
      if (!isScalar(key) || !TEXT_KEYS.includes(key.value)) return;
      for (const item of isSeq(value) ? value.items : [value]) {
        if (isScalar(item) && (typeof item.value === 'number' || item.source === 'null')) item.value = item.source;
      }
    },
  });
  try {
    return document.toJS();
  } catch {
    return refuse('it is not JSON or YAML: an alias does not resolve');
  }
}
