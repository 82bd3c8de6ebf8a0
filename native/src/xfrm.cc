// Sends a batch of xfrm requests and collects one acknowledgement for each.
#include "xfrm_messages.h"

namespace {

struct Result {
  int error = 0;
  std::string detail;
  bool found = false;
  uint32_t reqid = 0;
  xfrm_selector selector{};
};

Napi::Object EndpointObject(Napi::Env env, int family, const xfrm_address_t& address, uint16_t network_port) {
  char text[INET6_ADDRSTRLEN] = "";
  uv_inet_ntop(family, &address, text, sizeof text);
  Napi::Object endpoint = Napi::Object::New(env);
  endpoint.Set("address", text);
  endpoint.Set("port", ntohs(network_port));
  return endpoint;
}

// The kernel's own words for a failure, such as "Requested type not found".
std::string ExtendedAck(const nlmsghdr* message) {
  if (!(message->nlmsg_flags & NLM_F_ACK_TLVS) || !(message->nlmsg_flags & NLM_F_CAPPED)) return "";
  const char* bytes = reinterpret_cast<const char*>(message);
  for (size_t at = NLMSG_SPACE(sizeof(nlmsgerr)); at + NLA_HDRLEN <= message->nlmsg_len;) {
    const auto* attribute = reinterpret_cast<const nlattr*>(bytes + at);
    if (attribute->nla_len < NLA_HDRLEN || at + attribute->nla_len > message->nlmsg_len) break;
    const char* text = bytes + at + NLA_HDRLEN;
    if (attribute->nla_type == NLMSGERR_ATTR_MSG) return {text, strnlen(text, attribute->nla_len - NLA_HDRLEN)};
    at += NLA_ALIGN(attribute->nla_len);
  }
  return "";
}

// On a worker thread, because the kernel may load modules while it handles a request.
class XfrmWorker : public Napi::AsyncWorker {
 public:
  XfrmWorker(Napi::Env env, Napi::Array requests)
      : AsyncWorker(env, "ims-ue:xfrm"), batch_(requests), results_(batch_.count()), deferred_(env) {}

  Napi::Promise Promise() const { return deferred_.Promise(); }

 private:
  void Execute() override {
    if (batch_.count() == 0) return;
    const Descriptor fd(socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_XFRM));
    if (fd < 0) return Fail("socket");
    // Old kernels lack both options, and only the error text is poorer for it.
    const int on = 1;
    setsockopt(fd, SOL_NETLINK, NETLINK_CAP_ACK, &on, sizeof on);
    setsockopt(fd, SOL_NETLINK, NETLINK_EXT_ACK, &on, sizeof on);
    if (send(fd, batch_.data(), batch_.size(), 0) < 0) return Fail("send");

    // The kernel has queued every answer by the time send() returns.
    alignas(8) char buffer[8192];
    for (uint32_t acknowledged = 0; acknowledged < batch_.count();) {
      int length = recv(fd, buffer, sizeof buffer, MSG_DONTWAIT);
      if (length < 0) {
        Fail("recv");
        break;
      }
      for (auto* message = reinterpret_cast<nlmsghdr*>(buffer); NLMSG_OK(message, length);
           message = NLMSG_NEXT(message, length)) {
        acknowledged += Record(message);
      }
    }
    explicit_bzero(buffer, sizeof buffer);
  }

  // Returns whether the message is an acknowledgement.
  bool Record(const nlmsghdr* message) {
    if (message->nlmsg_seq >= results_.size()) return false;
    Result& result = results_[message->nlmsg_seq];
    if (message->nlmsg_type == NLMSG_ERROR) {
      result.error = -static_cast<const nlmsgerr*>(NLMSG_DATA(message))->error;
      result.detail = ExtendedAck(message);
      return true;
    }
    if (message->nlmsg_type == XFRM_MSG_NEWSA && message->nlmsg_len >= NLMSG_LENGTH(sizeof(xfrm_usersa_info))) {
      const auto* state = static_cast<const xfrm_usersa_info*>(NLMSG_DATA(message));
      result.found = true;
      result.reqid = state->reqid;
      result.selector = state->sel;
    }
    return false;
  }

  void Fail(const char* call) {
    failed_call_ = call;
    failed_errno_ = errno;
  }

  void OnOK() override {
    if (failed_call_) return deferred_.Reject(SystemError(Env(), failed_call_, failed_errno_).Value());
    Napi::Array list = Napi::Array::New(Env(), results_.size());
    for (uint32_t i = 0; i < results_.size(); i++) {
      const Result& result = results_[i];
      Napi::Object entry = Napi::Object::New(Env());
      if (result.error) {
        entry.Set("error", ErrnoName(result.error));
        entry.Set("detail", result.detail);
      } else if (result.found) {
        const xfrm_selector& selector = result.selector;
        entry.Set("reqid", result.reqid);
        entry.Set("source", EndpointObject(Env(), selector.family, selector.saddr, selector.sport));
        entry.Set("destination", EndpointObject(Env(), selector.family, selector.daddr, selector.dport));
      }
      list.Set(i, entry);
    }
    deferred_.Resolve(list);
  }

  XfrmBatch batch_;
  std::vector<Result> results_;
  Napi::Promise::Deferred deferred_;
  const char* failed_call_ = nullptr;
  int failed_errno_ = 0;
};

Napi::Value Xfrm(const Napi::CallbackInfo& info) {
  auto* worker = new XfrmWorker(info.Env(), info[0].As<Napi::Array>());
  const Napi::Promise promise = worker->Promise();
  worker->Queue();
  return promise;
}

}  // namespace

void ExportXfrm(Napi::Env env, Napi::Object exports) { exports.Set("xfrm", Napi::Function::New<Xfrm>(env)); }
