// Ends the addon's ownership of a descriptor that JavaScript has been using.
#include "addon.h"

namespace {

int Disown(const Napi::CallbackInfo& info) {
  const int fd = Number(info[0]);
  // The number may be somebody else's by now.
  if (!LentDescriptors::Of(info.Env()).Remove(fd)) throw SystemError(info.Env(), "close", EBADF);
  return fd;
}

void CloseDescriptor(const Napi::CallbackInfo& info) { close(Disown(info)); }

Napi::Value HandOver(const Napi::CallbackInfo& info) { return Napi::Number::New(info.Env(), Disown(info)); }

}  // namespace

void ExportDescriptors(Napi::Env env, Napi::Object exports) {
  env.SetInstanceData(new LentDescriptors);
  exports.Set("close", Napi::Function::New<CloseDescriptor>(env));
  exports.Set("handOver", Napi::Function::New<HandOver>(env));
}
