// One unit, since parsing Node's headers is most of the work of compiling each part.
#include "amr.cc"
#include "descriptors.cc"
#include "monitors.cc"
#include "notify.cc"
#include "sockets.cc"
#include "tun.cc"
#include "watch.cc"
#include "xfrm.cc"
#include "xfrm_messages.cc"

static Napi::Object Init(Napi::Env env, Napi::Object exports) {
  ExportAmr(env, exports);
  ExportDescriptors(env, exports);
  ExportMonitors(env, exports);
  ExportNotify(env, exports);
  ExportSockets(env, exports);
  ExportTun(env, exports);
  ExportWatch(env, exports);
  ExportXfrm(env, exports);
  return exports;
}

NODE_API_MODULE(ims_ue, Init)
