// What the parts of the addon share. Its JavaScript side is described in src/base/addon.ts.
#pragma once

#include <arpa/inet.h>
#include <napi.h>
#include <unistd.h>
#include <uv.h>

#include <cerrno>
#include <cstring>
#include <string>
#include <unordered_set>
#include <utility>

inline std::string ErrnoName(int number) {
  char name[64];
  return uv_err_name_r(-number, name, sizeof name);
}

// An error shaped like Node's own system errors.
inline Napi::Error SystemError(Napi::Env env, const char* call, int number) {
  Napi::Error error = Napi::Error::New(env, std::string(call) + " " + ErrnoName(number));
  error.Set("code", ErrnoName(number));
  error.Set("syscall", call);
  return error;
}

inline int Check(Napi::Env env, const char* call, int result) {
  if (result < 0) throw SystemError(env, call, errno);
  return result;
}

inline std::string Text(Napi::Value value) { return value.As<Napi::String>(); }
inline uint32_t Number(Napi::Value value) { return value.As<Napi::Number>().Uint32Value(); }

// Those that a thread's JavaScript is using. They are closed with the thread, since a terminated one cannot do it.
class LentDescriptors {
 public:
  static LentDescriptors& Of(Napi::Env env) { return *env.GetInstanceData<LentDescriptors>(); }
  ~LentDescriptors() {
    for (const int fd : fds_) close(fd);
  }
  void Add(int fd) { fds_.insert(fd); }
  bool Remove(int fd) { return fds_.erase(fd); }

 private:
  std::unordered_set<int> fds_;
};

// Closes a descriptor unless it has been lent to JavaScript.
class Descriptor {
 public:
  explicit Descriptor(int fd) : fd_(fd) {}
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor() {
    if (fd_ >= 0) close(fd_);
  }
  operator int() const { return fd_; }
  Napi::Number Lend(Napi::Env env) {
    LentDescriptors::Of(env).Add(fd_);
    return Napi::Number::New(env, std::exchange(fd_, -1));
  }

 private:
  int fd_;
};

union SocketAddress {
  sockaddr any;
  sockaddr_in v4;
  sockaddr_in6 v6;

  int family() const { return any.sa_family; }
  bool is_v6() const { return family() == AF_INET6; }
  socklen_t size() const { return is_v6() ? sizeof v6 : sizeof v4; }
  uint16_t network_port() const { return is_v6() ? v6.sin6_port : v4.sin_port; }
};

inline SocketAddress ToAddress(Napi::Value address, uint16_t port = 0) {
  const std::string text = Text(address);
  SocketAddress result;
  memset(&result, 0, sizeof result);
  const int failed = text.find(':') == std::string::npos ? uv_ip4_addr(text.c_str(), port, &result.v4)
                                                         : uv_ip6_addr(text.c_str(), port, &result.v6);
  if (failed) throw Napi::TypeError::New(address.Env(), "not an IP address: " + text);
  return result;
}

inline SocketAddress ToEndpoint(Napi::Value value) {
  const Napi::Object endpoint = value.As<Napi::Object>();
  return ToAddress(endpoint.Get("address"), Number(endpoint.Get("port")));
}
