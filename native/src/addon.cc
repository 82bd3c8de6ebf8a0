#include "addon.h"

static Napi::Object Init(Napi::Env env, Napi::Object exports) {
  ExportAmr(env, exports);
  ExportMonitors(env, exports);
  ExportNotify(env, exports);
  ExportSockets(env, exports);
  ExportTun(env, exports);
  ExportWatch(env, exports);
  ExportXfrm(env, exports);
  return exports;
}

NODE_API_MODULE(ims_ue, Init)
