// The module of one instruction set. It checks and unpacks a plan, releases the GIL and calls.
#include <cmath>

#include "../argmax/argmax.h"
#include "../blend/blend.h"
#include "../prefilter/prefilter.h"
#include "argmax_plan.h"
#include "batch_plan.h"
#include "blend_plan.h"
#include "pass_plan.h"
#include "point_plan.h"
#include "spline_plan.h"

namespace gh::cpu {
namespace {

void check_signals() {
  const nb::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw nb::python_error();
}

template <class Work>
auto with_team(int workers, Work work) {
  require(workers >= 1, "workers", "are too few");
  const nb::gil_scoped_release no_gil;
  Team team(workers, check_signals);
  return work(team);
}

Method resample_points(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  Method method = plan.choice<Method>("method");
  with_point_job(plan, [&](const auto& job) {
    method = with_team(workers, [&](Team& team) { return resample(job, method, team); });
  });
  return method;
}

void run_batch_plan(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  with_batch(plan, [&](const auto& batch) {
    require(batch.action != kPullWithSlopes, "action", "is only for a GPU");
    with_team(workers, [&](Team& team) { run_batch(batch, team); });
  });
}

// Returns whether a non-finite sample may have been met.
bool separable_passes(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  const bool shrinks = plan.get<bool>("shrinks");
  bool met_holes = false;
  with_pass_job(plan, [&](const auto& job) {
    met_holes = with_team(workers, [&](Team& team) {
      return !(shrinks && try_shrinking(job, team)) && run_passes(job, team);
    });
  });
  return met_holes;
}

void blend(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  with_blend_job(plan, [&](const auto& job) {
    with_team(workers, [&](Team& team) { blend_frames(job, team); });
  });
}

void argmax(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  with_argmax_job(plan, [&](const auto& job) {
    with_team(workers, [&](Team& team) { resize_argmax(job, team); });
  });
}

void prefilter(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  with_prefilter_job(plan, [&](const auto& job) {
    with_team(workers, [&](Team& team) { run_prefilter(job, team); });
  });
}

void apply_to_nodes(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  with_node_job(plan, [&](const auto& job, int ndim) {
    const double cycles = job.rule == kLimitSlopes ? 40 * ndim * std::pow(3, ndim) : 2;
    with_team(workers, [&](Team& team) {
      team.run_ranges(job.count, cycles, [&](Int64 begin, Int64 end) {
        for (Int64 flat = begin; flat < end; ++flat) apply_node_rule(job, ndim, flat);
      });
    });
  });
}

void spline_points(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  with_spline_job(plan, [&](const auto& job) {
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
  module.def("resize_argmax", &argmax);
  module.def("prefilter", &prefilter);
  module.def("apply_to_nodes", &apply_to_nodes);
  module.def("spline_points", &spline_points);
}
