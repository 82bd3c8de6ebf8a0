// Node has no Unix datagram sockets, and systemd's notification protocol (sd_notify(3)) needs one.
#include <sys/un.h>

#include <cstddef>

#include "addon.h"

namespace {

Napi::Value SendUnixDatagram(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  const std::string path = Text(info[0]);
  const std::string text = Text(info[1]);
  sockaddr_un address{};
  address.sun_family = AF_UNIX;
  if (path.size() > sizeof address.sun_path) throw SystemError(env, "sendto", ENAMETOOLONG);
  path.copy(address.sun_path, path.size());
  if (address.sun_path[0] == '@') address.sun_path[0] = '\0';  // The abstract namespace.
  const Descriptor fd(Check(env, "socket", socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)));
  Check(env, "sendto",
        sendto(fd, text.data(), text.size(), MSG_NOSIGNAL, reinterpret_cast<sockaddr*>(&address),
               offsetof(sockaddr_un, sun_path) + path.size()));
  return env.Undefined();
}

}  // namespace

void ExportNotify(Napi::Env env, Napi::Object exports) {
  exports.Set("sendUnixDatagram", Napi::Function::New<SendUnixDatagram>(env));
}
