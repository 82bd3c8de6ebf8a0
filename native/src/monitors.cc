// Descriptors that become readable when something changes, so that an idle client never polls.
#include "xfrm_messages.h"
// After the C library's headers.
#include <linux/rtnetlink.h>
#include <sys/timerfd.h>

#include <limits>

namespace {

Napi::Value OpenNetlink(Napi::Env env, int protocol, uint32_t groups) {
  Descriptor fd(Check(env, "socket", socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, protocol)));
  sockaddr_nl address{};
  address.nl_family = AF_NETLINK;
  address.nl_groups = groups;
  Check(env, "bind", bind(fd, reinterpret_cast<sockaddr*>(&address), sizeof address));
  return fd.Lend(env);
}

Napi::Value OpenRouteMonitor(const Napi::CallbackInfo& info) {
  return OpenNetlink(info.Env(), NETLINK_ROUTE,
                     RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE);
}

Napi::Value OpenXfrmMonitor(const Napi::CallbackInfo& info) {
  return OpenNetlink(info.Env(), NETLINK_XFRM, XFRMGRP_SA | XFRMGRP_EXPIRE | 1 << (XFRMNLGRP_MAPPING - 1));
}

// A timer that never expires. The kernel cancels it when the clock is set and on resume from suspend.
Napi::Value OpenClockMonitor(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  Descriptor fd(Check(env, "timerfd_create", timerfd_create(CLOCK_REALTIME, TFD_CLOEXEC | TFD_NONBLOCK)));
  itimerspec never{};
  never.it_value.tv_sec = std::numeric_limits<time_t>::max();
  Check(env, "timerfd_settime", timerfd_settime(fd, TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, &never, nullptr));
  return fd.Lend(env);
}

Napi::Value Drain(const Napi::CallbackInfo& info) {
  char buffer[8192];
  const int fd = Number(info[0]);
  while (read(fd, buffer, sizeof buffer) > 0 || errno == ENOBUFS) errno = 0;
  return info.Env().Undefined();
}

template <typename Body>
const Body* BodyOf(const nlmsghdr* message, uint16_t type) {
  const bool fits = message->nlmsg_type == type && message->nlmsg_len >= NLMSG_LENGTH(sizeof(Body));
  return fits ? static_cast<const Body*>(NLMSG_DATA(message)) : nullptr;
}

Napi::Value ReadSaChanges(const Napi::CallbackInfo& info) {
  const int fd = Number(info[0]);
  Napi::Array spis = Napi::Array::New(info.Env());
  Napi::Object ports = Napi::Object::New(info.Env());
  bool any = false;
  alignas(8) char buffer[8192];
  for (;;) {
    int length = recv(fd, buffer, sizeof buffer, 0);
    if (length < 0 && errno != ENOBUFS) break;
    any |= length < 0;  // Notifications were dropped.
    for (auto* message = reinterpret_cast<nlmsghdr*>(buffer); NLMSG_OK(message, length);
         message = NLMSG_NEXT(message, length)) {
      any |= message->nlmsg_type == XFRM_MSG_FLUSHSA;
      if (const auto* id = BodyOf<xfrm_usersa_id>(message, XFRM_MSG_DELSA)) spis.Set(spis.Length(), ntohl(id->spi));
      const auto* expiry = BodyOf<xfrm_user_expire>(message, XFRM_MSG_EXPIRE);
      if (expiry && expiry->hard) spis.Set(spis.Length(), ntohl(expiry->state.id.spi));
      const auto* mapping = BodyOf<xfrm_user_mapping>(message, XFRM_MSG_MAPPING);
      if (mapping) ports.Set(ntohl(mapping->id.spi), ntohs(mapping->new_sport));
    }
  }
  explicit_bzero(buffer, sizeof buffer);  // Notifications carry keys, other programs' too.
  Napi::Object result = Napi::Object::New(info.Env());
  result.Set("removed", spis);
  result.Set("ports", ports);
  result.Set("any", any);
  return result;
}

}  // namespace

void ExportMonitors(Napi::Env env, Napi::Object exports) {
  exports.Set("openRouteMonitor", Napi::Function::New<OpenRouteMonitor>(env));
  exports.Set("openXfrmMonitor", Napi::Function::New<OpenXfrmMonitor>(env));
  exports.Set("openClockMonitor", Napi::Function::New<OpenClockMonitor>(env));
  exports.Set("drain", Napi::Function::New<Drain>(env));
  exports.Set("readSaChanges", Napi::Function::New<ReadSaChanges>(env));
}
