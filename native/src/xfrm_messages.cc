#include "xfrm_messages.h"

#include <netinet/udp.h>

namespace {

constexpr size_t kMaxMessageSize = 1024;
constexpr size_t kMaxKeySize = 64;
constexpr uint8_t kReplayWindow = 32;

xfrm_address_t XfrmAddress(const SocketAddress& address) {
  xfrm_address_t result{};
  if (address.is_v6()) {
    memcpy(result.a6, &address.v6.sin6_addr, sizeof result.a6);
  } else {
    result.a4 = address.v4.sin_addr.s_addr;
  }
  return result;
}

// The protocol is left open, so that one SA covers UDP and TCP (TS 33.203 7.1).
xfrm_selector Selector(Napi::Object request) {
  const SocketAddress source = ToEndpoint(request.Get("source"));
  const SocketAddress destination = ToEndpoint(request.Get("destination"));
  xfrm_selector selector;
  memset(&selector, 0, sizeof selector);  // The kernel compares selectors as bytes, padding too.
  selector.family = source.family();
  selector.saddr = XfrmAddress(source);
  selector.daddr = XfrmAddress(destination);
  selector.prefixlen_s = selector.prefixlen_d = source.is_v6() ? 128 : 32;
  selector.sport = source.network_port();
  selector.dport = destination.network_port();
  selector.sport_mask = selector.dport_mask = 0xffff;
  return selector;
}

xfrm_lifetime_cfg Lifetime(uint64_t seconds) {
  xfrm_lifetime_cfg lifetime{};
  lifetime.soft_byte_limit = lifetime.hard_byte_limit = XFRM_INF;
  lifetime.soft_packet_limit = lifetime.hard_packet_limit = XFRM_INF;
  lifetime.hard_add_expires_seconds = seconds;
  return lifetime;
}

bool IsTunnel(Napi::Object request) { return request.Get("tunnel").IsObject(); }

// The addresses and ports that a packet has on the wire.
xfrm_selector Outer(Napi::Object request) {
  return Selector(IsTunnel(request) ? request.Get("tunnel").As<Napi::Object>() : request);
}

xfrm_user_tmpl EspTemplate(int family, Napi::Object request) {
  xfrm_user_tmpl esp{};
  esp.family = family;
  esp.id.proto = IPPROTO_ESP;
  esp.mode = XFRM_MODE_TRANSPORT;
  esp.reqid = Number(request.Get("reqid"));
  esp.aalgos = esp.ealgos = esp.calgos = ~0u;
  if (IsTunnel(request)) {
    const xfrm_selector outer = Outer(request);
    esp.mode = XFRM_MODE_TUNNEL;
    esp.saddr = outer.saddr;
    esp.id.daddr = outer.daddr;
  }
  return esp;
}

uint8_t Direction(Napi::Object request) {
  return Text(request.Get("direction")) == "in" ? XFRM_POLICY_IN : XFRM_POLICY_OUT;
}

}  // namespace

XfrmBatch::XfrmBatch(Napi::Array requests) {
  // Sized once: growing would move the messages and leave copies of keys behind.
  buffer_.bytes.resize(requests.Length() * kMaxMessageSize + 1);
  for (uint32_t i = 0, total = requests.Length(); i < total; i++) {
    const Napi::Object request = requests.Get(i).As<Napi::Object>();
    const std::string action = Text(request.Get("action"));
    if (action == "add-sa") AddState(XFRM_MSG_NEWSA, request);
    else if (action == "update-sa") AddState(XFRM_MSG_UPDSA, request);
    else if (action == "get-sa") AddStateId(XFRM_MSG_GETSA, request);
    else if (action == "delete-sa") AddStateId(XFRM_MSG_DELSA, request);
    else if (action == "set-policy") AddPolicy(request);
    else if (action == "delete-policy") AddPolicyId(request);
    else throw Napi::TypeError::New(requests.Env(), "unknown xfrm action: " + action);
  }
}

void* XfrmBatch::Reserve(size_t size) {
  void* start = buffer_.bytes.data() + used_;
  used_ += NLMSG_ALIGN(size);
  current_->nlmsg_len += NLMSG_ALIGN(size);
  return start;
}

template <typename Body>
Body& XfrmBatch::Begin(uint16_t type) {
  // Messages start on 8 bytes, since their bodies hold 64-bit fields.
  if (used_ % 8 != 0) Attribute(XFRMA_PAD, 0);
  current_ = reinterpret_cast<nlmsghdr*>(buffer_.bytes.data() + used_);
  Reserve(NLMSG_HDRLEN);
  current_->nlmsg_type = type;
  current_->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK;
  current_->nlmsg_seq = count_++;
  return *static_cast<Body*>(Reserve(sizeof(Body)));
}

void* XfrmBatch::Attribute(uint16_t type, size_t size) {
  auto* attribute = static_cast<nlattr*>(Reserve(NLA_HDRLEN));
  attribute->nla_type = type;
  attribute->nla_len = NLA_HDRLEN + size;
  return Reserve(size);
}

template <typename Algorithm>
Algorithm& XfrmBatch::AddAlgorithm(uint16_t type, Napi::Object description) {
  const std::string name = Text(description.Get("name"));
  const Napi::Uint8Array key = description.Get("key").As<Napi::Uint8Array>();
  if (name.size() >= sizeof(Algorithm::alg_name) || key.ByteLength() > kMaxKeySize) {
    throw Napi::RangeError::New(description.Env(), "algorithm name or key too long");
  }
  auto& algorithm = *static_cast<Algorithm*>(Attribute(type, sizeof(Algorithm) + key.ByteLength()));
  memcpy(algorithm.alg_name, name.data(), name.size());
  algorithm.alg_key_len = key.ByteLength() * 8;
  if (key.ByteLength() > 0) memcpy(algorithm.alg_key, key.Data(), key.ByteLength());
  return algorithm;
}

void XfrmBatch::AddState(uint16_t type, Napi::Object request) {
  auto& state = Begin<xfrm_usersa_info>(type);
  const xfrm_selector outer = Outer(request);
  state.sel = Selector(request);
  state.family = outer.family;
  state.saddr = outer.saddr;
  state.id.daddr = outer.daddr;
  state.id.spi = htonl(Number(request.Get("spi")));
  state.id.proto = IPPROTO_ESP;
  state.mode = IsTunnel(request) ? XFRM_MODE_TUNNEL : XFRM_MODE_TRANSPORT;
  state.reqid = Number(request.Get("reqid"));
  state.replay_window = kReplayWindow;
  state.lft = Lifetime(Number(request.Get("lifetime")));

  if (IsTunnel(request)) {
    const xfrm_encap_tmpl encapsulation{UDP_ENCAP_ESPINUDP, outer.sport, outer.dport, {}};
    memcpy(Attribute(XFRMA_ENCAP, sizeof encapsulation), &encapsulation, sizeof encapsulation);
  }
  if (request.Has("aead")) {
    const Napi::Object aead = request.Get("aead").As<Napi::Object>();
    AddAlgorithm<xfrm_algo_aead>(XFRMA_ALG_AEAD, aead).alg_icv_len = Number(aead.Get("icvBits"));
  } else {
    const Napi::Object auth = request.Get("auth").As<Napi::Object>();
    AddAlgorithm<xfrm_algo_auth>(XFRMA_ALG_AUTH_TRUNC, auth).alg_trunc_len = Number(auth.Get("icvBits"));
    AddAlgorithm<xfrm_algo>(XFRMA_ALG_CRYPT, request.Get("cipher").As<Napi::Object>());
  }
}

void XfrmBatch::AddStateId(uint16_t type, Napi::Object request) {
  const xfrm_selector selector = Outer(request);
  auto& id = Begin<xfrm_usersa_id>(type);
  id.family = selector.family;
  id.daddr = selector.daddr;
  id.spi = htonl(Number(request.Get("spi")));
  id.proto = IPPROTO_ESP;
}

void XfrmBatch::AddPolicy(Napi::Object request) {
  auto& policy = Begin<xfrm_userpolicy_info>(XFRM_MSG_UPDPOLICY);
  policy.sel = Selector(request);
  policy.dir = Direction(request);
  policy.action = XFRM_POLICY_ALLOW;
  policy.lft = Lifetime(Number(request.Get("lifetime")));
  const xfrm_user_tmpl esp = EspTemplate(policy.sel.family, request);
  memcpy(Attribute(XFRMA_TMPL, sizeof esp), &esp, sizeof esp);
}

void XfrmBatch::AddPolicyId(Napi::Object request) {
  auto& id = Begin<xfrm_userpolicy_id>(XFRM_MSG_DELPOLICY);
  id.sel = Selector(request);
  id.dir = Direction(request);
}

SocketPolicy RequireEsp(int family, uint8_t direction, Napi::Object options) {
  SocketPolicy policy{};
  policy.info.sel.family = family;
  policy.info.dir = direction;
  policy.info.action = XFRM_POLICY_ALLOW;
  policy.info.lft = Lifetime(0);
  policy.esp = EspTemplate(family, options);
  // A socket's tunnel is described as it leaves.
  if (direction == XFRM_POLICY_IN) std::swap(policy.esp.saddr, policy.esp.id.daddr);
  return policy;
}
