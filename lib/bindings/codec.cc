#include "coding/codec.h"

#include "bindings/binding.h"

namespace otfsod {
namespace {

Codec make_codec(size_t message_bytes, bool coded, const Array<uint32_t>& taps) {
  return Codec(message_bytes, coded, {taps.data(), taps.data() + taps.size()});
}

Array<cfloat> encode(const Codec& codec, const Array<uint8_t>& message, const Array<cfloat>& points,
                     int width) {
  if (width < 1 || width > 16 || codec.air_bits() % width != 0) {
    throw std::invalid_argument("the bits do not fill symbols of width " + std::to_string(width));
  }
  require_size(message, codec.message_bytes(), "the message");
  require_size(points, size_t(1) << width, "the constellation");
  Array<cfloat> symbols(codec.air_bits() / width);
  cfloat* result = symbols.mutable_data();
  {
    py::gil_scoped_release release;
    codec.encode(message.data(), points.data(), width, result);
  }
  return symbols;
}

Array<uint8_t> decode(const Codec& codec, const Array<float>& llrs) {
  require_size(llrs, codec.air_bits(), "llrs");
  Array<uint8_t> message(codec.message_bytes());
  uint8_t* result = message.mutable_data();
  {
    py::gil_scoped_release release;
    codec.decode(llrs.data(), result);
  }
  return message;
}

const Binding kBinding([](py::module_& module) {
  py::class_<Codec>(module, "Codec")
      .def(py::init(&make_codec))
      .def("encode", &encode)
      .def("decode", &decode);
});

}  // namespace
}  // namespace otfsod
