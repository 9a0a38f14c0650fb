// The named fields of the plans in _backends/plans.py.
#pragma once

#include <nanobind/nanobind.h>

#include <list>
#include <memory>
#include <vector>

#include "../../core/rectilinear.h"
#include "../axes.h"
#include "array_view.h"

namespace gh::cpu {

namespace nb = nanobind;

// A Python object whose attributes are read by name. Its arrays stay valid while it lives.
class Record {
 public:
  Record(nb::handle object) : object_(nb::borrow(object)) {}

  template <class T>
  T get(const char* name) const {
    return nb::cast<T>(object_.attr(name));
  }

  template <class T>
  T item(const char* name, int i) const {
    return nb::cast<T>(object_.attr(name)[i]);
  }

  // Python's enum has the members' names, and host.cpp exports their numbers.
  template <class Enum>
  Enum choice(const char* name) const {
    return nb::cast<Enum>(nb::type<Enum>().attr(object_.attr(name).attr("name")));
  }

  bool has(const char* name) const { return !object_.attr(name).is_none(); }
  int length(const char* name) const {
    return static_cast<int>(nb::len(nb::object(object_.attr(name))));
  }

  Record& record(const char* name) { return keep(object_.attr(name)); }
  Record& record(const char* name, int i) { return keep(object_.attr(name)[i]); }
  const ReadView& array(const char* name) { return read_.emplace_back(object_.attr(name)); }
  const WriteView& writable(const char* name) { return written_.emplace_back(object_.attr(name)); }

 private:
  Record& keep(const nb::object& member) {
    return *members_.emplace_back(std::make_unique<Record>(member));
  }

  nb::object object_;
  std::vector<std::unique_ptr<Record>> members_;
  std::list<ReadView> read_;
  std::list<WriteView> written_;
};

inline int checked_rank(int ndim) {
  if (ndim < 1 || ndim > kMaxAxes) throw nb::value_error("the number of axes is out of range");
  return ndim;
}

inline GridAxis grid_axis(Record& windows, int nu) {
  const ReadView &nodes = windows.array("nodes"), &hints = windows.array("search_hints");
  GridAxis axis{};
  axis.nodes = nodes.elements<double>();
  axis.constants = windows.array("constants").elements<double>();
  axis.multiplicities = windows.array("multiplicities").elements<int>();
  axis.search_hints = hints.elements<int>();
  axis.hint_scale = windows.get<double>("hint_scale");
  axis.length = nodes.size();
  axis.window = windows.get<int>("size");
  axis.multiplicity = windows.get<int>("multiplicity");
  axis.hint_count = static_cast<int>(hints.size()) - 1;
  axis.nu = nu;
  return axis;
}

}  // namespace gh::cpu
