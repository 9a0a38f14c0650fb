// The Python module of the CPU kernels, which is compiled once for each instruction set and called
// by _backends/cpu.py. Each function checks and unpacks a *plan* (_backends/plans.py), releases the
// GIL, and calls its kernel.
//
// `given` is the plan, a Python object with the call's arrays and options, and `workers` is the
// number of threads. Results go to the plan's arrays.
#include <cmath>

#include "../argmax/argmax.h"
#include "../blend/blend.h"
#include "../prefilter/prefilter.h"
#include "../sample/brick_tasks.h"
#include "argmax_plan.h"
#include "batch_plan.h"
#include "blend_plan.h"
#include "pass_plan.h"
#include "point_plan.h"
#include "released_gil.h"
#include "spline_plan.h"

namespace gh::cpu {
namespace {

// Interpolates at a PointPlan's positions. Returns kTaps if it read the samples directly, and kJets
// if it precomputed tables from them, such as their derivatives. For an empty output it returns the
// method that was asked for.
Method resample_points(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  Method method = plan.choice<Method>("method");
  with_point_job(plan, [&](const auto& job) {
    method = with_team(workers, [&](Team& team) { return resample(job, method, team); });
  });
  return method;
}

// Runs a BatchPlan: interpolation, its transpose or its gradients, for many sources at once.
void run_batch_plan(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  with_batch(plan, [&](const auto& batch) {
    require(batch.action != kPullWithSlopes || suits_bricks(batch.job), "action",
            "needs a source that has bricks");
    with_team(workers, [&](Team& team) { run_batch(batch, team); });
  });
}

// Resamples one axis at a time, from a PassPlan's weights. Returns whether a non-finite sample may
// have been met.
bool separable_passes(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  const bool shrinks = plan.get<bool>("shrinks");
  bool met_non_finite = false;
  with_pass_job(plan, [&](const auto& job) {
    met_non_finite = with_team(workers, [&](Team& team) {
      return !try_band_passes(job, shrinks, team) && run_passes(job, team);
    });
  });
  return met_non_finite;
}

// Makes the video frame that lies between a BlendPlan's two frames.
void blend(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  with_blend_job(plan, [&](const auto& job) {
    with_team(workers, [&](Team& team) { blend_frames(job, team); });
  });
}

// Writes the class with the largest interpolated score, at each output of an ArgmaxPlan.
void argmax(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  with_argmax_job(plan, [&](const auto& job) {
    with_team(workers, [&](Team& team) { resize_argmax(job, team); });
  });
}

// Turns a PrefilterPlan's lines into B-spline coefficients, in place.
void prefilter(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  with_prefilter_job(plan, [&](const auto& job) {
    with_team(workers, [&](Team& team) { run_prefilter(job, team); });
  });
}

// Repairs a NodePlan's derivatives beside non-finite samples, or writes its monotone slopes.
// A node is the place of one sample.
void apply_to_nodes(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  with_node_job(plan, [&](const auto& job, int ndim) {
    // The rough cost of a node, which sizes the tasks. Monotone slopes read 3^ndim neighbours.
    const double cycles = job.rule == kLimitSlopes ? 40 * ndim * std::pow(3, ndim) : 2;
    with_team(workers, [&](Team& team) {
      team.run_ranges(job.count, cycles, [&](Int64 begin, Int64 end) {
        for (Int64 flat = begin; flat < end; ++flat) apply_node_rule(job, ndim, flat);
      });
    });
  });
}

// Evaluates a HermiteSpline at a SplinePlan's points.
void spline_points(nb::handle given, int workers) {
  Record plan(given, Memory::kHost);
  with_spline_job(plan, [&](const auto& job) {
    with_team(workers, [&](Team& team) { evaluate_spline(job, team); });
  });
}

// Calls `call` with its parallel loops run on this thread alone, for bench/cores.py. Returns (loop,
// workers, start, end) for each task: its loop's number and thread count, and its times in seconds.
nb::list record_tasks(nb::callable call) {
  struct Recording {
    std::vector<TaskTime> tasks;
    Recording() { recorded_tasks = &tasks; }
    ~Recording() { recorded_tasks = nullptr; }
  } recording;
  call();
  nb::list found;
  for (const TaskTime& task : recording.tasks)
    found.append(nb::make_tuple(task.loop, task.workers, task.start, task.end));
  return found;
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
  module.def("record_tasks", &record_tasks);
  module.def("prefilter", &prefilter);
  module.def("apply_to_nodes", &apply_to_nodes);
  module.def("spline_points", &spline_points);
}
