// Sockets with options that Node cannot set, and raw ESP sockets.
#include "xfrm_messages.h"
// After the C library's headers.
#include <linux/filter.h>
#include <netinet/udp.h>

#include <algorithm>

namespace {

template <typename Value>
void SetOption(Napi::Env env, int fd, int level, int name, const Value& value) {
  Check(env, "setsockopt", setsockopt(fd, level, name, &value, sizeof value));
}

int NewSocket(Napi::Env env, int family, const std::string& protocol) {
  const int type = protocol == "tcp" ? SOCK_STREAM : protocol == "udp" ? SOCK_DGRAM : SOCK_RAW;
  const int number = type == SOCK_RAW ? IPPROTO_ESP : 0;
  return Check(env, "socket", socket(family, type | SOCK_CLOEXEC | SOCK_NONBLOCK, number));
}

void BindToDevice(Napi::Env env, int fd, Napi::Object options) {
  if (!options.Get("device").IsString()) return;
  const std::string device = Text(options.Get("device"));
  Check(env, "setsockopt", setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, device.c_str(), device.size()));
}

// Every option is set before bind(), so the port is never open to clear text.
Napi::Value OpenSocket(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  const std::string protocol = Text(info[0]);
  const SocketAddress local = ToEndpoint(info[1]);
  const Napi::Object options = info[2].As<Napi::Object>();
  Descriptor fd(NewSocket(env, local.family(), protocol));

  if (protocol == "tcp") {
    // A protected port both listens and connects.
    SetOption(env, fd, SOL_SOCKET, SO_REUSEPORT, 1);
    // Closing resets: a FIN handshake would outlive the SAs and block the port pair.
    SetOption(env, fd, SOL_SOCKET, SO_LINGER, linger{1, 0});
  }
  BindToDevice(env, fd, options);
  if (options.Has("decapsulate")) SetOption(env, fd, IPPROTO_UDP, UDP_ENCAP, UDP_ENCAP_ESPINUDP);
  if (options.Has("timestamps")) SetOption(env, fd, SOL_SOCKET, SO_TIMESTAMPNS, 1);
  if (options.Has("reqid")) {
    for (const uint8_t direction : {XFRM_POLICY_IN, XFRM_POLICY_OUT}) {
      SetOption(env, fd, local.is_v6() ? SOL_IPV6 : SOL_IP, local.is_v6() ? IPV6_XFRM_POLICY : IP_XFRM_POLICY,
                RequireEsp(local.family(), direction, options));
    }
  }
  if (options.Has("deaf")) {
    sock_filter drop = BPF_STMT(BPF_RET | BPF_K, 0);
    SetOption(env, fd, SOL_SOCKET, SO_ATTACH_FILTER, sock_fprog{1, &drop});
  }
  Check(env, "bind", bind(fd, &local.any, local.size()));
  // Without a listener the kernel would answer a SYN with a reset.
  if (options.Has("deaf") && protocol == "tcp") Check(env, "listen", listen(fd, 1));
  return fd.Lend(env);
}

Napi::Value Rebind(const Napi::CallbackInfo& info) {
  BindToDevice(info.Env(), Number(info[0]), info[1].As<Napi::Object>());
  return info.Env().Undefined();
}

Napi::Value StartConnect(const Napi::CallbackInfo& info) {
  const SocketAddress remote = ToEndpoint(info[1]);
  if (connect(Number(info[0]), &remote.any, remote.size()) < 0 && errno != EINPROGRESS) {
    throw SystemError(info.Env(), "connect", errno);
  }
  return info.Env().Undefined();
}

Napi::Value FinishConnect(const Napi::CallbackInfo& info) {
  int error = 0;
  socklen_t size = sizeof error;
  Check(info.Env(), "getsockopt", getsockopt(Number(info[0]), SOL_SOCKET, SO_ERROR, &error, &size));
  if (error) throw SystemError(info.Env(), "connect", error);
  return info.Env().Undefined();
}

Napi::Value SendTo(const Napi::CallbackInfo& info) {
  const Napi::Uint8Array bytes = info[1].As<Napi::Uint8Array>();
  const SocketAddress remote = ToAddress(info[2], info[3].IsNumber() ? Number(info[3]) : 0);
  Check(info.Env(), "sendto", sendto(Number(info[0]), bytes.Data(), bytes.ByteLength(), 0, &remote.any, remote.size()));
  return info.Env().Undefined();
}

// In milliseconds. The stamp is by the calendar clock, which may have been set back since.
double AgeOf(msghdr& message) {
  const cmsghdr* control = CMSG_FIRSTHDR(&message);
  if (!control || control->cmsg_level != SOL_SOCKET || control->cmsg_type != SCM_TIMESTAMPNS) return 0;
  timespec arrival, now;
  memcpy(&arrival, CMSG_DATA(control), sizeof arrival);
  clock_gettime(CLOCK_REALTIME, &now);
  return std::max(0.0, (now.tv_sec - arrival.tv_sec) * 1e3 + (now.tv_nsec - arrival.tv_nsec) / 1e6);
}

Napi::Value ReceiveFrom(const Napi::CallbackInfo& info) {
  Napi::Uint8Array buffer = info[1].As<Napi::Uint8Array>();
  SocketAddress remote;
  iovec data{buffer.Data(), buffer.ByteLength()};
  alignas(cmsghdr) char control[CMSG_SPACE(sizeof(timespec))];
  msghdr message{};
  message.msg_name = &remote;
  message.msg_namelen = sizeof remote;
  message.msg_iov = &data;
  message.msg_iovlen = 1;
  message.msg_control = control;
  message.msg_controllen = sizeof control;
  const ssize_t length = recvmsg(Number(info[0]), &message, 0);
  if (length < 0) return info.Env().Undefined();
  char address[INET6_ADDRSTRLEN];
  uv_ip_name(&remote.any, address, sizeof address);
  // A list, since naming properties costs more than the system call.
  Napi::Array result = Napi::Array::New(info.Env(), 4);
  result.Set(0u, static_cast<uint32_t>(length));
  result.Set(1u, address);
  result.Set(2u, ntohs(remote.network_port()));
  result.Set(3u, AgeOf(message));
  return result;
}

Napi::Value PathMtu(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  const SocketAddress local = ToAddress(info[0]);
  const SocketAddress remote = ToEndpoint(info[1]);
  const Descriptor fd(NewSocket(env, remote.family(), "udp"));
  BindToDevice(env, fd, info[2].As<Napi::Object>());
  Check(env, "bind", bind(fd, &local.any, local.size()));
  Check(env, "connect", connect(fd, &remote.any, remote.size()));
  int mtu = 0;
  socklen_t size = sizeof mtu;
  Check(env, "getsockopt",
        getsockopt(fd, remote.is_v6() ? SOL_IPV6 : SOL_IP, remote.is_v6() ? IPV6_MTU : IP_MTU, &mtu, &size));
  return Napi::Number::New(env, mtu);
}

}  // namespace

void ExportSockets(Napi::Env env, Napi::Object exports) {
  exports.Set("openSocket", Napi::Function::New<OpenSocket>(env));
  exports.Set("bindToDevice", Napi::Function::New<Rebind>(env));
  exports.Set("startConnect", Napi::Function::New<StartConnect>(env));
  exports.Set("finishConnect", Napi::Function::New<FinishConnect>(env));
  exports.Set("sendTo", Napi::Function::New<SendTo>(env));
  exports.Set("receiveFrom", Napi::Function::New<ReceiveFrom>(env));
  exports.Set("pathMtu", Napi::Function::New<PathMtu>(env));
}
