// Python buffers as pointers, shapes and strides.
#pragma once

#include <nanobind/nanobind.h>

#include <cstring>

#include "../../core/elements.h"

namespace gh::cpu {

// `Byte` is `const char` for arrays that are only read.
template <class Byte>
class BufferView {
 public:
  explicit BufferView(nanobind::handle array) {
    const int flags = std::is_const_v<Byte> ? PyBUF_RECORDS_RO : PyBUF_RECORDS;
    if (PyObject_GetBuffer(array.ptr(), &buffer_, flags) != 0) throw nanobind::python_error();
  }
  BufferView(const BufferView&) = delete;
  BufferView& operator=(const BufferView&) = delete;
  ~BufferView() { PyBuffer_Release(&buffer_); }

  Byte* data() const { return static_cast<Byte*>(buffer_.buf); }
  int ndim() const { return buffer_.ndim; }
  Int64 shape(int axis) const { return buffer_.shape[axis]; }
  Int64 stride(int axis) const { return buffer_.strides[axis]; }
  Int64 size() const { return buffer_.len / buffer_.itemsize; }

  // The elements of a C-ordered array.
  template <class T>
  auto* elements() const {
    if (buffer_.itemsize != sizeof(T) || !PyBuffer_IsContiguous(&buffer_, 'C')) {
      throw nanobind::type_error("expected a C-ordered array of another type");
    }
    return static_cast<std::conditional_t<std::is_const_v<Byte>, const T, T>*>(buffer_.buf);
  }

  int dtype() const {
    const char* format = buffer_.format + std::strspn(buffer_.format, "@=<");
    const int width_rank = __builtin_ctz(static_cast<unsigned>(buffer_.itemsize));
    if (*format == 'f') return kFloat32;
    if (*format == 'd') return kFloat64;
    if (*format == 'e') return kFloat16;
    if (*format == '?') return kBool;
    if (std::strchr("bhilq", *format)) return kInt8 + 2 * width_rank;
    if (std::strchr("BHILQ", *format)) return kUInt8 + 2 * width_rank;
    throw nanobind::type_error("the array's type is not supported");
  }

 private:
  Py_buffer buffer_;
};

using ReadView = BufferView<const char>;
using WriteView = BufferView<char>;

}  // namespace gh::cpu
