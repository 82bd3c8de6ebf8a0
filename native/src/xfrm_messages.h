// Turns JavaScript descriptions of SAs and policies into the kernel's own structs.
#pragma once

#include <vector>

#include "addon.h"
// After the C library's headers, which define some of the same names.
#include <linux/netlink.h>
#include <linux/xfrm.h>

// Netlink messages, end to end and numbered from 0. They hold keys, so the memory is wiped.
class XfrmBatch {
 public:
  explicit XfrmBatch(Napi::Array requests);
  const uint8_t* data() const { return buffer_.bytes.data(); }
  size_t size() const { return used_; }
  uint32_t count() const { return count_; }

 private:
  struct WipedBuffer {
    std::vector<uint8_t> bytes;
    ~WipedBuffer() { explicit_bzero(bytes.data(), bytes.size()); }
  };

  void* Reserve(size_t size);
  template <typename Body>
  Body& Begin(uint16_t type);
  void* Attribute(uint16_t type, size_t size);
  template <typename Algorithm>
  Algorithm& AddAlgorithm(uint16_t type, Napi::Object description);
  void AddState(uint16_t type, Napi::Object request);
  void AddStateId(uint16_t type, Napi::Object request);
  void AddPolicy(Napi::Object request);
  void AddPolicyId(Napi::Object request);

  WipedBuffer buffer_;
  size_t used_ = 0;
  uint32_t count_ = 0;
  nlmsghdr* current_ = nullptr;
};

// The argument of IP_XFRM_POLICY: all of a socket's traffic in one direction needs ESP.
struct SocketPolicy {
  xfrm_userpolicy_info info;
  xfrm_user_tmpl esp;
};

SocketPolicy RequireEsp(int family, uint8_t direction, Napi::Object options);
