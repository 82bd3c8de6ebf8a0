// Calls JavaScript from the event loop when a descriptor is ready.
#include <memory>

#include "addon.h"

namespace {

class Watch {
 public:
  Watch(Napi::Function callback, int events)
      : callback_(Napi::Persistent(callback)), context_(callback.Env(), "ims-ue:watch"), events_(events) {}

  void Start(int fd) {
    const Napi::Env env = callback_.Env();
    uv_loop_t* loop = nullptr;
    napi_get_uv_event_loop(env, &loop);
    auto poll = std::make_unique<uv_poll_t>();
    if (const int failed = uv_poll_init(loop, poll.get(), fd)) throw SystemError(env, "uv_poll_init", -failed);
    poll_ = poll.release();
    poll_->data = this;
    uv_poll_start(poll_, events_, OnReady);
    napi_add_env_cleanup_hook(env, OnExit, this);
  }

  void Stop() {
    if (!poll_) return;
    napi_remove_env_cleanup_hook(callback_.Env(), OnExit, this);
    OnExit(this);
  }

  ~Watch() { Stop(); }

 private:
  static void OnExit(void* data) {
    auto* self = static_cast<Watch*>(data);
    uv_close(reinterpret_cast<uv_handle_t*>(std::exchange(self->poll_, nullptr)),
             [](uv_handle_t* handle) { delete reinterpret_cast<uv_poll_t*>(handle); });
    self->callback_.Reset();
    self->stop_.Reset();
  }

  static void OnReady(uv_poll_t* poll, int status, int) {
    auto* self = static_cast<Watch*>(poll->data);
    // libuv stops on POLLERR, which here is an error for the callback to read.
    if (status < 0) uv_poll_start(poll, self->events_, OnReady);
    const Napi::Env env = self->callback_.Env();
    const Napi::HandleScope scope(env);
    try {
      // The local handle to stop() keeps this object alive if the callback stops it.
      self->callback_.Value().MakeCallback(self->stop_.Value(), {}, self->context_);
    } catch (const Napi::Error& error) {
      napi_fatal_exception(env, error.Value());
    }
  }

  friend Napi::Value StartWatch(const Napi::CallbackInfo& info);

  Napi::FunctionReference callback_;
  Napi::FunctionReference stop_;
  Napi::AsyncContext context_;
  int events_;
  uv_poll_t* poll_ = nullptr;
};

// The returned stop() owns the watch, and the watch holds stop() until that is called.
Napi::Value StartWatch(const Napi::CallbackInfo& info) {
  const int events = Text(info[1]) == "writable" ? UV_WRITABLE : UV_READABLE;
  auto watch = std::make_shared<Watch>(info[2].As<Napi::Function>(), events);
  watch->Start(Number(info[0]));
  const Napi::Function stop = Napi::Function::New(info.Env(), [watch](const Napi::CallbackInfo&) { watch->Stop(); });
  watch->stop_ = Napi::Persistent(stop);
  return stop;
}

}  // namespace

void ExportWatch(Napi::Env env, Napi::Object exports) { exports.Set("watch", Napi::Function::New<StartWatch>(env)); }
