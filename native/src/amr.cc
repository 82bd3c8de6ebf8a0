// AMR and AMR-WB from the system's libraries, found at run time. The JavaScript side is src/media/codecs/amr-coder.ts.
#include <dlfcn.h>

#include <memory>

#include "addon.h"

namespace {

constexpr size_t kMostSamples = 320;
constexpr size_t kMostBytes = 64;

struct Library {
  const char* file;
  const char* init;
  const char* code;
  const char* exit;
};

// Narrowband, then wideband.
constexpr Library kEncoders[] = {
    {"libopencore-amrnb.so.0", "Encoder_Interface_init", "Encoder_Interface_Encode", "Encoder_Interface_exit"},
    {"libvo-amrwbenc.so.0", "E_IF_init", "E_IF_encode", "E_IF_exit"}};
constexpr Library kDecoders[] = {
    {"libopencore-amrnb.so.0", "Decoder_Interface_init", "Decoder_Interface_Decode", "Decoder_Interface_exit"},
    {"libopencore-amrwb.so.0", "D_IF_init", "D_IF_decode", "D_IF_exit"}};

// A library stays loaded, since a coder may be collected at any later time.
template <typename Signature>
Signature* Find(Napi::Env env, const Library& library, const char* name) {
  void* handle = dlopen(library.file, RTLD_NOW | RTLD_LOCAL);
  void* symbol = handle ? dlsym(handle, name) : nullptr;
  if (!symbol) throw Napi::Error::New(env, std::string(library.file) + " cannot be loaded");
  return reinterpret_cast<Signature*>(symbol);
}

std::shared_ptr<void> Own(Napi::Env env, const Library& library, void* state) {
  if (!state) throw SystemError(env, library.init, ENOMEM);
  return std::shared_ptr<void>(state, Find<void(void*)>(env, library, library.exit));
}

size_t SamplesIn(bool wide) { return wide ? kMostSamples : kMostSamples / 2; }

template <typename Element>
Napi::TypedArrayOf<Element> ArrayOf(Napi::Value value, napi_typedarray_type type) {
  if (!value.IsTypedArray() || value.As<Napi::TypedArray>().TypedArrayType() != type)
    throw Napi::TypeError::New(value.Env(), "wrong kind of array");
  return value.As<Napi::TypedArrayOf<Element>>();
}

Napi::Value OpenEncoder(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  const bool wide = info[0].ToBoolean();
  const int dtx = info[1].ToBoolean() ? 1 : 0;
  const Library& library = kEncoders[wide];
  const auto encode = Find<int(void*, int, short*, uint8_t*, int)>(env, library, library.code);
  // One library is told about DTX once, the other with each frame.
  const auto state = Own(
      env, library, wide ? Find<void*()>(env, library, library.init)() : Find<void*(int)>(env, library, library.init)(dtx));
  return Napi::Function::New(env, [=](const Napi::CallbackInfo& call) -> Napi::Value {
    const auto samples = ArrayOf<int16_t>(call[0], napi_int16_array);
    const uint32_t mode = Number(call[1]);
    auto frame = ArrayOf<uint8_t>(call[2], napi_uint8_array);
    if (samples.ElementLength() != SamplesIn(wide) || mode > (wide ? 8u : 7u) || frame.ElementLength() < kMostBytes)
      throw Napi::RangeError::New(call.Env(), "not a frame of samples, an AMR mode and room for the result");
    // The encoder filters its input in place.
    short copy[kMostSamples];
    memcpy(copy, samples.Data(), samples.ByteLength());
    return Napi::Number::New(call.Env(), encode(state.get(), mode, copy, frame.Data(), wide ? dtx : 0));
  });
}

Napi::Value OpenDecoder(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  const bool wide = info[0].ToBoolean();
  const Library& library = kDecoders[wide];
  const auto decode = Find<void(void*, const uint8_t*, short*, int)>(env, library, library.code);
  const auto state = Own(env, library, Find<void*()>(env, library, library.init)());
  return Napi::Function::New(env, [=](const Napi::CallbackInfo& call) {
    const auto frame = ArrayOf<uint8_t>(call[0], napi_uint8_array);
    auto samples = ArrayOf<int16_t>(call[1], napi_int16_array);
    if (frame.ElementLength() == 0 || frame.ElementLength() > kMostBytes || samples.ElementLength() != SamplesIn(wide))
      throw Napi::RangeError::New(call.Env(), "not an AMR frame and room for its samples");
    // The decoder trusts the header for the length.
    uint8_t padded[kMostBytes] = {};
    memcpy(padded, frame.Data(), frame.ByteLength());
    decode(state.get(), padded, samples.Data(), 0);
  });
}

}  // namespace

void ExportAmr(Napi::Env env, Napi::Object exports) {
  exports.Set("openAmrEncoder", Napi::Function::New(env, OpenEncoder));
  exports.Set("openAmrDecoder", Napi::Function::New(env, OpenDecoder));
}
