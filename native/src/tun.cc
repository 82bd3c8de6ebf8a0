// A TUN device that lives as long as its descriptor.
#include <fcntl.h>
#include <net/if.h>
#include <sys/ioctl.h>

#include "addon.h"
// After the C library's headers.
#include <linux/if_tun.h>

namespace {

ifreq RequestFor(Napi::Value name) {
  ifreq request{};
  Text(name).copy(request.ifr_name, IFNAMSIZ - 1);
  return request;
}

Napi::Value OpenTun(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  ifreq request = RequestFor(info[0]);
  request.ifr_flags = IFF_TUN | IFF_NO_PI;
  Descriptor fd(Check(env, "open", open("/dev/net/tun", O_RDWR | O_CLOEXEC | O_NONBLOCK)));
  Check(env, "TUNSETIFF", ioctl(fd, TUNSETIFF, &request));
  Napi::Object result = Napi::Object::New(env);
  result.Set("name", request.ifr_name);
  result.Set("fd", fd.Lend(env));
  return result;
}

Napi::Value ConfigureTun(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  const Descriptor fd(Check(env, "socket", socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0)));
  ifreq request = RequestFor(info[0]);
  request.ifr_addr = ToAddress(info[1]).any;
  Check(env, "SIOCSIFADDR", ioctl(fd, SIOCSIFADDR, &request));
  request.ifr_dstaddr = ToAddress(info[2]).any;
  Check(env, "SIOCSIFDSTADDR", ioctl(fd, SIOCSIFDSTADDR, &request));
  request.ifr_mtu = Number(info[3]);
  Check(env, "SIOCSIFMTU", ioctl(fd, SIOCSIFMTU, &request));
  request.ifr_flags = IFF_UP | IFF_POINTOPOINT | IFF_NOARP;
  Check(env, "SIOCSIFFLAGS", ioctl(fd, SIOCSIFFLAGS, &request));
  return env.Undefined();
}

}  // namespace

void ExportTun(Napi::Env env, Napi::Object exports) {
  exports.Set("openTun", Napi::Function::New<OpenTun>(env));
  exports.Set("configureTun", Napi::Function::New<ConfigureTun>(env));
}
