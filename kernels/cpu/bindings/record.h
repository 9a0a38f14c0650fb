// Reading the fields of a *plan* by name. A plan is one of the named tuples in _backends/plans.py,
// and the *_plan.h files use this to turn it into a kernel's job.
#pragma once

#include <list>
#include <memory>
#include <unordered_map>
#include <vector>

#include "../axes.h"
#include "array_view.h"

namespace gh::cpu {

// Returns a string literal as Python's. Making and hashing it anew would take most of a small call.
// The caller holds the GIL.
inline nb::handle interned(const char* literal) {
  static auto& known = *new std::unordered_map<const char*, nb::handle>;
  nb::handle& text = known[literal];
  if (!text) text = PyUnicode_InternFromString(literal);
  if (!text) throw nb::python_error();
  return text;
}

// A Python object whose attributes are read by name. Its arrays stay valid while it lives.
class Record {
 public:
  // `memory` is that of the back end's arrays.
  Record(nb::handle object, Memory memory) : object_(nb::borrow(object)), memory_(memory) {}

  // Returns a field that is a number.
  template <class T>
  T get(const char* name) const {
    return number<T>(attribute(name), name);
  }

  // Copies a sequence of numbers, which must have `count` of them.
  template <class T>
  void copy(const char* name, int count, T* to) const {
    const nb::object entries = member(name);
    require(nb::len(entries) == static_cast<std::size_t>(count), name, "has the wrong length");
    for (int i = 0; i < count; ++i) to[i] = number<T>(entries[i], name);
  }

  // Returns a field that is an enum. Python's has the members' names, and host.cpp exports their
  // numbers.
  template <class Enum>
  Enum choice(const char* name) const {
    return nb::cast<Enum>(nb::type<Enum>().attr(member(name).attr(interned("_name_"))));
  }

  // Tells whether a field is not None.
  bool has(const char* name) const { return !attribute(name).is_none(); }
  // Returns the length of a field that is a sequence.
  int length(const char* name) const { return static_cast<int>(nb::len(member(name))); }

  // Returns a field that is a record itself, or entry i of a sequence of records.
  Record& record(const char* name) { return keep(member(name)); }
  Record& record(const char* name, int i) { return keep(member(name)[i]); }

  // These two return a view of a field that is an array, for reading or for writing.
  const ReadView& array(const char* name) {
    return read_.emplace_back(attribute(name), name, memory_);
  }
  const WriteView& writable(const char* name) {
    return written_.emplace_back(attribute(name), name, memory_);
  }
  // Returns a view of a field that is a NumPy array on either back end, as matrices and tables are.
  const ReadView& host_array(const char* name) {
    return read_.emplace_back(attribute(name), name, Memory::kHost);
  }

 private:
  // Returns a field, which may be None.
  nb::object attribute(const char* name) const { return object_.attr(interned(name)); }

  // Returns a field, or raises ValueError if it is None.
  nb::object member(const char* name) const {
    nb::object found = attribute(name);
    require(!found.is_none(), name, "is None");
    return found;
  }

  // Returns a Python number as a T, or raises ValueError.
  template <class T>
  static T number(const nb::object& given, const char* name) {
    T value{};
    require(nb::try_cast(given, value), name, "is not a number of the right type");
    return value;
  }

  // Returns a Record of `member` that lives as long as this one.
  Record& keep(const nb::object& member) {
    return *members_.emplace_back(std::make_unique<Record>(member, memory_));
  }

  nb::object object_;
  Memory memory_;
  std::vector<std::unique_ptr<Record>> members_;
  std::list<ReadView> read_;
  std::list<WriteView> written_;
};

// Returns `ndim`, or raises if the kernels cannot take that many axes.
inline int checked_rank(int ndim, const char* name) {
  require(ndim >= 1 && ndim <= kMaxAxes, name, "has too few axes or too many");
  return ndim;
}

// Calls `action` with a value of the float type that stores `dtype`. Any other type is refused
// later, by ArrayView::elements.
template <class Action>
auto with_real_type(int dtype, Action action) {
  return dtype == kFloat64 ? action(double{}) : action(float{});
}

}  // namespace gh::cpu
