// Views of Python's arrays as pointers, shapes and strides, through which the bindings check a
// *plan*, the Python object that describes a job, before any kernel sees it.
#pragma once

#include <nanobind/nanobind.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <string>
#include <vector>

#include "../../core/elements.h"

namespace gh::cpu {

namespace nb = nanobind;

// Raises ValueError. The kernels trust their jobs, so no plan that fails a check may reach them.
[[noreturn]] inline void refuse(const char* name, const char* complaint) {
  throw nb::value_error((std::string("invalid plan: ") + name + " " + complaint).c_str());
}

// Raises ValueError, with the field's name and the complaint, unless the condition holds.
inline void require(bool condition, const char* name, const char* complaint) {
  if (!condition) refuse(name, complaint);
}

// An array on a GPU can be described and checked, but its elements cannot be read here.
enum class Memory { kHost, kDevice };

// The Dtype of an array whose elements are T.
template <class T>
constexpr int kStoredAs = std::is_same_v<T, int>     ? kInt32
                          : std::is_same_v<T, Int64> ? kInt64
                                                     : kDtypeOf<T>;

// An aligned array of a supported type, in the machine's byte order. `Byte` is `const char` for
// arrays that are only read.
template <class Byte>
class ArrayView {
 public:
  // Views a NumPy array, or a CuPy array for kDevice. `name` is the plan's field, for messages.
  // A host array that is only read is copied if it is misaligned, which happens to arrays that a
  // Dask worker receives. Raises ValueError if any other is misaligned, or if the array is
  // None or of an unsupported type.
  ArrayView(nb::handle array, const char* name, Memory memory = Memory::kHost) : name_(name) {
    require(!array.is_none(), name, "is None");
    memory == Memory::kHost ? borrow(array) : describe(array);
    for (int a = 0; a < ndim_; ++a) size_ *= shape_[a];
    if (is_aligned()) return;
    require(std::is_const_v<Byte> && memory == Memory::kHost, name, "is not aligned");
    PyBuffer_Release(&buffer_);
    borrow(array.attr("copy")());  // the buffer keeps the copy alive
  }

  Byte* data() const { return data_; }
  int dtype() const { return dtype_; }
  int ndim() const { return ndim_; }
  Int64 size() const { return size_; }
  Int64 shape(int axis) const { return shape_[checked(axis)]; }
  // Returns an axis's step in bytes. This and `shape` raise ValueError for an axis that the array
  // lacks.
  Int64 stride(int axis) const { return strides_[checked(axis)]; }

  // The require_ methods raise ValueError unless the array is as they say.
  void require_shape(std::initializer_list<Int64> lengths) const {
    require(std::equal(lengths.begin(), lengths.end(), shape_, shape_ + ndim_), name_,
            "has the wrong shape");
  }

  void require_dtype(int dtype) const { require(dtype_ == dtype, name_, "has the wrong type"); }

  void require_c_order() const {
    Int64 step = element_bytes(dtype_);
    for (int a = ndim_ - 1; a >= 0 && size_ > 0; step *= shape_[a--]) {
      require(shape_[a] == 1 || strides_[a] == step, name_, "is not in C order");
    }
  }

  // Returns the elements, after checking that they are of type T and in C order.
  template <class T>
  auto* elements() const {
    require_dtype(kStoredAs<T>);
    require_c_order();
    return reinterpret_cast<std::conditional_t<std::is_const_v<Byte>, const T, T>*>(data_);
  }

 private:
  // A Python buffer that releases itself.
  struct Buffer : Py_buffer {
    Buffer() : Py_buffer{} {}
    Buffer(const Buffer&) = delete;
    ~Buffer() { PyBuffer_Release(this); }
  };

  // Returns `axis`, or raises if the array has no such axis.
  int checked(int axis) const {
    require(axis >= 0 && axis < ndim_, name_, "has too few axes");
    return axis;
  }

  // Tells whether every element's address is a multiple of its size.
  bool is_aligned() const {
    auto addresses = reinterpret_cast<std::uintptr_t>(data_);
    for (int a = 0; a < ndim_; ++a) {
      if (shape_[a] > 1) addresses |= static_cast<std::uintptr_t>(strides_[a]);
    }
    return size_ == 0 || addresses % element_bytes(dtype_) == 0;
  }

  // Takes the layout of a host array from Python's buffer protocol.
  void borrow(nb::handle array) {
    const int flags = std::is_const_v<Byte> ? PyBUF_RECORDS_RO : PyBUF_RECORDS;
    if (PyObject_GetBuffer(array.ptr(), &buffer_, flags) != 0) throw nb::python_error();
    data_ = static_cast<Byte*>(buffer_.buf);
    ndim_ = buffer_.ndim, shape_ = buffer_.shape, strides_ = buffer_.strides;
    set_dtype(buffer_.format + std::strspn(buffer_.format, "@=<"), buffer_.itemsize);
  }

  // Takes the layout of a device array from CuPy's attributes.
  void describe(nb::handle array) {
    for (const char* member : {"shape", "strides"}) {
      for (nb::handle entry : nb::tuple(array.attr(member)))
        described_.push_back(nb::cast<Py_ssize_t>(entry));
    }
    data_ = reinterpret_cast<Byte*>(nb::cast<std::uintptr_t>(array.attr("data").attr("ptr")));
    ndim_ = static_cast<int>(described_.size() / 2);
    shape_ = described_.data(), strides_ = shape_ + ndim_;
    const nb::object dtype = array.attr("dtype");
    require(nb::cast<bool>(dtype.attr("isnative")), name_, "has an unsupported type");
    set_dtype(nb::str(dtype.attr("char")).c_str(), nb::cast<Py_ssize_t>(dtype.attr("itemsize")));
  }

  // Sets dtype_ from the type's letter in Python's module `struct` and its size, or raises.
  void set_dtype(const char* code, Py_ssize_t bytes) {
    require(*code && std::strchr("fde?bhilqBHILQ", *code), name_, "has an unsupported type");
    // Dtype lists the integers by width, each signed one before its unsigned one.
    const int width_rank = __builtin_ctz(static_cast<unsigned>(bytes));
    dtype_ = (std::strchr("bhilq", *code) ? kInt8 : kUInt8) + 2 * width_rank;
    if (*code == 'f') dtype_ = kFloat32;
    if (*code == 'd') dtype_ = kFloat64;
    if (*code == 'e') dtype_ = kFloat16;
    if (*code == '?') dtype_ = kBool;
  }

  const char* const name_;
  Buffer buffer_;                      // of a host array
  std::vector<Py_ssize_t> described_;  // a device array's shape, and then its strides
  Byte* data_ = nullptr;
  const Py_ssize_t *shape_ = nullptr, *strides_ = nullptr;
  int ndim_ = 0, dtype_ = 0;
  Int64 size_ = 1;
};

using ReadView = ArrayView<const char>;
using WriteView = ArrayView<char>;

}  // namespace gh::cpu
