#include "bindings/binding.h"
#include "coding/affine_search.h"
#include "coding/convolutional.h"
#include "coding/field.h"
#include "coding/ldpc.h"
#include "coding/uncoded.h"

namespace otfsod {
namespace {

// Written in place, so never converted.
constexpr size_t kMaxCodewordBits = 1 << 28;

template <class T>
std::vector<T> vector_from(const Array<T>& array) {
  return {array.data(), array.data() + array.size()};
}

void require_rows(const py::array& frame, size_t size, const char* name) {
  if (size_t(frame.size()) < size) {
    throw std::invalid_argument(std::string(name) + " has " + std::to_string(frame.size()) +
                                " elements, but the field's rows need " + std::to_string(size));
  }
}

std::shared_ptr<LdpcCode> make_ldpc(const std::vector<std::array<int, 3>>& entries, int lifting,
                                    int blocks, int block_bytes) {
  return std::make_shared<LdpcCode>(LdpcGraph(entries, lifting), blocks, block_bytes);
}

std::shared_ptr<Field> make_field(std::shared_ptr<Code> code, const Array<uint32_t>& sources,
                                  const Array<uint8_t>& scrambler, const Array<uint32_t>& rows,
                                  const Array<cfloat>& points) {
  if (code->message_bytes() > kMaxCodewordBits || code->codeword_bits() > kMaxCodewordBits) {
    throw std::invalid_argument("the codeword is over 2^28 bits");
  }
  int width = 1;
  while (py::ssize_t(1) << width < points.size()) ++width;
  require_size(points, size_t(1) << width, "the constellation");
  RateMatcher matcher(code->codeword_bits(), vector_from(sources), vector_from(scrambler),
                      vector_from(rows), width);
  return std::make_shared<Field>(std::move(code), std::move(matcher), vector_from(points));
}

void encode(const Field& field, const Array<uint8_t>& message, Output<cfloat>& frame) {
  require_size(message, field.code().message_bytes(), "the message");
  require_rows(frame, field.matcher().frame_symbols(), "the frame");
  cfloat* symbols = frame.mutable_data();
  py::gil_scoped_release release;
  field.encode(message.data(), symbols);
}

py::tuple decode(FieldDecoder& decoder, const Array<float>& llrs, int iterations) {
  require_rows(llrs, decoder.field().matcher().frame_slots(), "llrs");
  if (iterations < 1) throw std::invalid_argument("iterations must be at least 1");
  Progress progress;
  {
    py::gil_scoped_release release;
    progress = decoder.decode(llrs.data(), iterations);
  }
  const py::bytes message(reinterpret_cast<const char*>(decoder.message()),
                          decoder.field().code().message_bytes());
  return py::make_tuple(message, progress.holds, progress.unsatisfied);
}

void extrinsic(FieldDecoder& decoder, Output<float>& frame) {
  require_rows(frame, decoder.field().matcher().frame_slots(), "llrs");
  float* llrs = frame.mutable_data();
  py::gil_scoped_release release;
  decoder.extrinsic(llrs);
}

void symbols(FieldDecoder& decoder, Output<cfloat>& frame) {
  require_rows(frame, decoder.field().matcher().frame_symbols(), "the frame");
  cfloat* result = frame.mutable_data();
  py::gil_scoped_release release;
  decoder.symbols(result);
}

std::pair<uint32_t, float> search(const Array<float>& llrs, const Array<uint32_t>& masks,
                                  uint32_t last) {
  require_size(masks, llrs.size(), "masks");
  if (last < 1 || last >= 1 << 24) throw std::invalid_argument("last must be from 1 to 2^24 - 1");
  py::gil_scoped_release release;
  return most_likely_number(llrs.data(), masks.data(), llrs.size(), last);
}

const Binding kCodingBinding([](py::module_& module) {
  module.def("most_likely_number", &search);
  py::class_<Code, std::shared_ptr<Code>>(module, "Code")
      .def_property_readonly("message_bytes", &Code::message_bytes)
      .def_property_readonly("codeword_bits", &Code::codeword_bits)
      .def_property_readonly("iterative", &Code::iterative);
  py::class_<Uncoded, Code, std::shared_ptr<Uncoded>>(module, "Uncoded").def(py::init<size_t>());
  py::class_<ConvolutionalCode, Code, std::shared_ptr<ConvolutionalCode>>(module,
                                                                          "ConvolutionalCode")
      .def(py::init<size_t>());
  py::class_<LdpcCode, Code, std::shared_ptr<LdpcCode>>(module, "LdpcCode")
      .def(py::init(&make_ldpc));

  py::class_<Field, std::shared_ptr<Field>>(module, "Field")
      .def(py::init(&make_field), py::arg("code").none(false), py::arg("sources"),
           py::arg("scrambler"), py::arg("rows"), py::arg("points"))
      .def("encode", &encode, py::arg("message"), py::arg("frame").noconvert());
  py::class_<FieldDecoder>(module, "FieldDecoder")
      .def(py::init<std::shared_ptr<Field>>(), py::arg("field").none(false))
      .def("start", &FieldDecoder::start)
      .def("decode", &decode)
      .def("extrinsic", &extrinsic, py::arg("frame").noconvert())
      .def("symbols", &symbols, py::arg("frame").noconvert());
});

}  // namespace
}  // namespace otfsod
