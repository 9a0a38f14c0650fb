// Checks a SplinePlan or a NodePlan of _backends/plans.py, and turns it into the kernels' job. The
// CPU runs that job. A GPU's plans go through the same checks, in host.cpp.
//
// `nu` is the order of the derivative to evaluate. A NodePlan repairs or limits whole arrays of
// derivatives (core/nodes.h). A *plan* is the Python object that describes one call of a kernel,
// and a *job* is the same as a C++ struct. A failed check raises ValueError. A HermiteSpline
// interpolates given values and derivatives on an uneven grid. A *window* is the nodes that one
// polynomial piece passes through, and its *terms* are their data.
#pragma once

#include <algorithm>

#include "../../core/nodes.h"
#include "../spline/spline.h"
#include "record.h"

namespace gh::cpu {

constexpr int kHighestDerivative = 170;  // the largest factorial in float64

// Returns a checked axis from the Windows of _math/windows.py. The indices that those hold are not
// checked here, since the kernels clamp them.
inline GridAxis grid_axis(Record& windows, int nu) {
  const ReadView &nodes = windows.array("nodes"), &hints = windows.array("search_hints");
  const ReadView &constants = windows.array("constants"), &counts = windows.array("multiplicities");
  GridAxis axis{};
  axis.nodes = nodes.elements<double>();
  axis.constants = constants.elements<double>();
  axis.multiplicities = counts.elements<int>();
  axis.search_hints = hints.elements<int>();
  axis.hint_scale = windows.get<double>("hint_scale");
  axis.length = nodes.size();
  axis.window = static_cast<int>(constants.shape(1));
  axis.multiplicity = static_cast<int>(constants.shape(2)) - axis.window;
  axis.hint_count = static_cast<int>(hints.size()) - 1;
  axis.nu = nu;
  require(axis.window >= 1 && axis.window <= axis.length && axis.multiplicity >= 1, "constants",
          "has the wrong shape");
  constants.require_shape(
      {axis.length - axis.window + 1, axis.window, axis.window + axis.multiplicity});
  counts.require_shape({axis.length});
  require(axis.hint_count >= 1, "search_hints", "are too few");
  require(nu >= 0 && nu <= kHighestDerivative, "nu", "is out of range");
  return axis;
}

// Sets the polynomials of the cell [0, 1], which the fast path uses, if the plan has them. They
// serve only windows of two nodes, with the same few data at every node.
template <class T>
void set_unit_cell(CpuSplineJob<T>& job, Record& plan) {
  job.unit_cell = nullptr;
  if (!plan.has("unit_cell")) return;
  const int multiplicity = job.axes[0].multiplicity;
  for (int a = 0; a < job.ndim; ++a) {
    require(job.axes[a].window == 2 && job.axes[a].multiplicity == multiplicity &&
                multiplicity <= kMaxMultiplicity,
            "unit_cell", "does not suit the windows");
  }
  const ReadView& unit_cell = plan.host_array("unit_cell");
  unit_cell.require_shape({2 * multiplicity, 2 * multiplicity});
  job.unit_cell = unit_cell.elements<double>();
}

// Calls `use` with the plan's job, unless there is nothing to write.
template <class Use>
void with_spline_job(Record& plan, Use use) {
  const ReadView &data = plan.array("data"), &points = plan.array("points");
  const WriteView& output = plan.writable("output");
  if (output.size() == 0) return;
  with_real_type(data.dtype(), [&](auto real) {
    using T = decltype(real);
    CpuSplineJob<T> job;
    job.ndim = checked_rank(plan.length("axes"), "axes");
    job.gradient = plan.get<bool>("gradient");
    job.data = data.elements<T>();
    job.points = points.data();
    job.output = output.elements<T>();
    job.count = points.shape(1);
    job.channels = data.shape(2 * job.ndim);
    points.require_shape({job.ndim, job.count});
    require(data.ndim() == 2 * job.ndim + 1, "data", "has the wrong shape");
    require(output.size() == (job.gradient ? job.ndim : 1) * job.count * job.channels, "output",
            "has the wrong shape");
    job.point_axis_stride = points.stride(0);
    job.point_stride = points.stride(1);
    job.point_dtype = points.dtype();
    job.outside = plan.choice<Outside>("outside");
    plan.copy("fill", 2, job.fill);
    int nu[kMaxAxes];
    plan.copy("nu", job.ndim, nu);
    for (int a = 0; a < job.ndim; ++a) {
      GridAxis& axis = job.axes[a] = grid_axis(plan.record("axes", a), nu[a]);
      require(data.shape(a) == axis.length && data.shape(job.ndim + a) == axis.multiplicity, "data",
              "does not match the windows");
      axis.node_stride = data.stride(a) / Int64{sizeof(T)};
      axis.derivative_stride = data.stride(job.ndim + a) / Int64{sizeof(T)};
    }
    set_unit_cell(job, plan);
    use(job);
  });
}

// Returns one checked axis of a NodePlan. `count` is the number of values.
inline NodeAxis node_axis(Record& given, Int64 count) {
  NodeAxis axis{nullptr, given.get<Int64>("length"), given.get<Int64>("stride"),
                given.get<int>("multiplicity")};
  require(axis.length >= 1 && axis.stride >= 1 && count % axis.stride == 0 &&
              count / axis.stride % axis.length == 0,
          "axes", "do not match the values");
  if (given.has("nodes")) {
    const ReadView& nodes = given.array("nodes");
    nodes.require_shape({axis.length});
    axis.nodes = nodes.elements<double>();
  }
  return axis;
}

// Calls `use` with the plan's job and its number of axes, unless there is nothing to write.
template <class Use>
void with_node_job(Record& plan, Use use) {
  const ReadView& values = plan.array("values");
  const WriteView& derivatives = plan.writable("derivatives");
  if (derivatives.size() == 0) return;
  const int ndim = checked_rank(plan.length("axes"), "axes");
  with_real_type(values.dtype(), [&](auto real) {
    using T = decltype(real);
    NodeJob<T, kMaxAxes> job;
    job.values = values.elements<T>();
    job.derivatives = derivatives.elements<T>();
    job.count = values.size();
    job.fill = static_cast<T>(plan.get<double>("fill"));
    job.mode = plan.choice<Mode>("mode");
    job.rule = plan.choice<NodeRule>("rule");
    require(job.rule == kLimitSlopes || ndim == 1, "axes", "are too many for the rule");
    require(derivatives.size() == ndim * job.count, "derivatives", "do not match the values");
    for (int a = 0; a < ndim; ++a) {
      const NodeAxis& axis = job.axes[a] = node_axis(plan.record("axes", a), job.count);
      // A step along several axes at once stays inside only if each lies within the one before.
      require(a == 0 || job.axes[a - 1].stride % (axis.stride * axis.length) == 0, "axes",
              "overlap");
    }
    use(job, ndim);
  });
}

}  // namespace gh::cpu
