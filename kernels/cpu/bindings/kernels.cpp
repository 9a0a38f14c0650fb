// The module of one instruction set. It unpacks a plan, releases the GIL and calls.
#include <cmath>

#include "../../core/nodes.h"
#include "../batch/batch.h"
#include "../blend/blend.h"
#include "../passes/passes.h"
#include "../prefilter/prefilter.h"
#include "../spline/spline.h"
#include "job.h"

namespace gh::cpu {
namespace {

void check_signals() {
  const nb::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw nb::python_error();
}

template <class Work>
auto with_team(int workers, Work work) {
  const nb::gil_scoped_release no_gil;
  Team team(workers, check_signals);
  return work(team);
}

template <class Action>
auto with_real_type(int dtype, Action action) {
  return dtype == kFloat64 ? action(double{}) : action(float{});
}

Method resample_points(nb::handle given, int workers) {
  Record plan(given);
  return with_real_type(plan.record("basis").array("packed").dtype(), [&](auto real) {
    CpuJob<decltype(real)> job;
    set_job(job, plan);
    const Method method = plan.choice<Method>("method");
    return with_team(workers, [&](Team& team) { return resample(job, method, team); });
  });
}

void run_batch_plan(nb::handle given, int workers) {
  Record plan(given);
  Record &first = plan.record("first"), &mapping = plan.record("mapping");
  with_real_type(first.record("basis").array("packed").dtype(), [&](auto real) {
    CpuBatch<decltype(real)> batch;
    set_job(batch.job, first);
    batch.action = plan.choice<Action>("action");
    batch.narrow_positions = plan.get<bool>("narrow_positions");
    const ReadView &source = plan.array("source"), &positions = plan.array("positions");
    batch.count = source.shape(0);
    batch.source_stride = source.stride(0);
    batch.output_stride = plan.array("values").stride(0);
    batch.matrices = batch.job.positions.has_matrix ? positions.elements<double>() : nullptr;
    batch.field_stride = positions.stride(0);
    batch.slopes = nullptr;
    if (plan.has("slopes")) {
      const WriteView& slopes = plan.writable("slopes");
      batch.slopes = slopes.data();
      batch.slope_sample_stride = slopes.stride(0);
      batch.slope_axis_stride = slopes.stride(1);
      batch.slope_stride = slopes.stride(2);
    }
    batch.before = mapping.get<double>("before");
    batch.after = mapping.get<double>("after");
    batch.move = mapping.choice<Move>("move");
    batch.rounds = mapping.get<bool>("rounds");
    for (int a = 0; a < batch.job.kind.ndim; ++a) {
      batch.scales[a] = mapping.item<double>("scales", a);
      batch.nu[a] = mapping.item<int>("nu", a);
    }
    with_team(workers, [&](Team& team) { run_batch(batch, team); });
  });
}

bool separable_passes(nb::handle given, int workers) {
  Record plan(given);
  const ReadView& source = plan.array("source");
  const WriteView& output = plan.writable("output");
  const int ndim = checked_rank(source.ndim() - 1);
  return with_real_type(plan.record("tables", 0).array("weights").dtype(), [&](auto real) {
    using T = decltype(real);
    PassJob<T> job;
    job.source = source.data();
    job.output = output.data();
    job.channels = source.shape(ndim);
    job.source_channel_stride = source.stride(ndim);
    job.output_channel_stride = output.stride(ndim);
    job.source_dtype = source.dtype();
    job.output_dtype = output.dtype();
    job.cval = static_cast<T>(plan.get<double>("cval"));
    for (int a = 0; a < ndim; ++a) {
      Record& table = plan.record("tables", a);
      const ReadView& weights = table.array("weights");
      job.axes.push_back({table.array("first").elements<Int64>(),
                          table.array("nodes").elements<Int64>(), weights.elements<T>(),
                          weights.shape(0), weights.shape(1), source.stride(a), output.stride(a)});
    }
    const bool shrinks = plan.get<bool>("shrinks");
    return with_team(workers, [&](Team& team) {
      return !(shrinks && try_shrinking(job, team)) && run_passes(job, team);
    });
  });
}

void blend(nb::handle given, int workers) {
  Record plan(given);
  const ReadView& fields = plan.array("fields");
  const WriteView& output = plan.writable("output");
  const auto narrow = [](Int64 length) { return static_cast<int>(length); };
  with_real_type(fields.dtype(), [&](auto real) {
    using T = decltype(real);
    BlendJob<T> job;
    job.frames[0] = plan.array("earlier").elements<T>();
    job.frames[1] = plan.array("later").elements<T>();
    job.frames[2] = plan.array("first_witness").elements<T>();
    job.frames[3] = plan.array("second_witness").elements<T>();
    job.fields = fields.elements<T>();
    job.output = output.data();
    job.tolerance = static_cast<T>(plan.get<double>("tolerance"));
    job.height = narrow(output.shape(0));
    job.width = narrow(output.shape(1));
    job.channels = narrow(output.shape(2));
    job.guesses = narrow(fields.shape(0) / 6);
    job.field_height = narrow(fields.shape(1));
    job.field_width = narrow(fields.shape(2));
    job.output_dtype = output.dtype();
    with_team(workers, [&](Team& team) { blend_frames(job, team); });
  });
}

void prefilter(nb::handle given, int workers) {
  Record plan(given);
  const WriteView& lines = plan.writable("lines");
  with_real_type(lines.dtype(), [&](auto real) {
    using T = decltype(real);
    PrefilterJob<T> job{};
    job.data = lines.elements<T>();
    job.outer = lines.shape(0);
    job.length = lines.shape(1);
    job.inner = lines.shape(2);
    job.pole_count = plan.length("poles");
    job.mode = plan.choice<Mode>("mode");
    for (int p = 0; p < job.pole_count; ++p)
      job.poles[p] = static_cast<T>(plan.item<double>("poles", p));
    with_team(workers, [&](Team& team) { run_prefilter(job, team); });
  });
}

void apply_to_nodes(nb::handle given, int workers) {
  Record plan(given);
  const ReadView& values = plan.array("values");
  const int ndim = checked_rank(plan.length("axes"));
  with_real_type(values.dtype(), [&](auto real) {
    using T = decltype(real);
    NodeJob<T, kMaxAxes> job;
    job.values = values.elements<T>();
    job.derivatives = plan.writable("derivatives").elements<T>();
    job.count = values.size();
    job.fill = static_cast<T>(plan.get<double>("fill"));
    job.mode = plan.choice<Mode>("mode");
    job.rule = plan.choice<NodeRule>("rule");
    for (int a = 0; a < ndim; ++a) {
      Record& axis = plan.record("axes", a);
      job.axes[a] = {axis.has("nodes") ? axis.array("nodes").elements<double>() : nullptr,
                     axis.get<Int64>("length"), axis.get<Int64>("stride"),
                     axis.get<int>("multiplicity")};
    }
    const double cycles = job.rule == kLimitSlopes ? 40 * ndim * std::pow(3, ndim) : 2;
    with_team(workers, [&](Team& team) {
      team.run_ranges(job.count, cycles, [&](Int64 begin, Int64 end) {
        for (Int64 flat = begin; flat < end; ++flat) apply_node_rule(job, ndim, flat);
      });
    });
  });
}

void spline_points(nb::handle given, int workers) {
  Record plan(given);
  const ReadView &data = plan.array("data"), &points = plan.array("points");
  with_real_type(data.dtype(), [&](auto real) {
    using T = decltype(real);
    CpuSplineJob<T> job;
    job.ndim = checked_rank(plan.length("axes"));
    job.gradient = plan.get<bool>("gradient");
    job.unit_cell = plan.has("unit_cell") ? plan.array("unit_cell").elements<double>() : nullptr;
    job.data = data.elements<T>();
    job.points = points.data();
    job.output = plan.writable("output").elements<T>();
    job.count = points.shape(1);
    job.channels = data.shape(2 * job.ndim);
    job.point_axis_stride = points.stride(0);
    job.point_stride = points.stride(1);
    job.point_dtype = points.dtype();
    job.outside = plan.choice<Outside>("outside");
    for (int i = 0; i < 2; ++i) job.fill[i] = static_cast<T>(plan.item<double>("fill", i));
    for (int a = 0; a < job.ndim; ++a) {
      job.axes[a] = grid_axis(plan.record("axes", a), plan.item<int>("nu", a));
      job.axes[a].node_stride = data.stride(a) / Int64{sizeof(T)};
      job.axes[a].derivative_stride = data.stride(job.ndim + a) / Int64{sizeof(T)};
    }
    with_team(workers, [&](Team& team) { evaluate_spline(job, team); });
  });
}

}  // namespace
}  // namespace gh::cpu

// One more level of expansion, so that the build can name the module.
#define GH_MODULE(name, module) NB_MODULE(name, module)

GH_MODULE(GH_MODULE_NAME, module) {
  using namespace gh::cpu;
  nb::module_::import_("gpuhermite._host");  // for its enums
  module.def("resample_points", &resample_points);
  module.def("separable_passes", &separable_passes);
  module.def("run_batch", &run_batch_plan);
  module.def("blend_frames", &blend);
  module.def("prefilter", &prefilter);
  module.def("apply_to_nodes", &apply_to_nodes);
  module.def("spline_points", &spline_points);
}
