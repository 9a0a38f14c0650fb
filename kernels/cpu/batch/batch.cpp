// Runs a batch on the CPU, one sample after another: it maps each sample's positions to the
// source's, and hands the sample to the kernel for the action.
//
// A position's *rate* is its derivative by the position that the caller gave. *Bricks* are the
// cache-sized boxes of the source that the sampling kernels work in; see sample/brick_layout.h.
//
// A *batch* is many source arrays, its *samples*, each with positions of its own. The positions
// come from a *field* (an array of coordinates) or from an affine matrix. A batch's *action* is to
// *pull* (interpolate the source), to *push* (add values to the source, by the transpose of that),
// to find *slopes* (derivatives by position, weighted by the values and summed over channels), or
// to pull with each channel's slopes. The plan's `values` are the output of a pull and the input of
// the others. `nu` is the order of the derivative, on each axis, that is taken in place of the
// interpolant.
//
// A given position maps to (given + before) * scale + after. The batch's `move` then clamps or
// reflects it into the source, unless that is kStay, and `rounds` takes it to a whole number.
#include "batch.h"

#include "../sample/brick_tasks.h"

namespace gh::cpu {
namespace {

// Tells whether rates are needed and may be negative or zero, so that their signs must be kept.
// They are negative where a position is reflected, and zero where it is clamped.
template <class T>
bool has_signs(const CpuBatch<T>& batch) {
  const bool needs_rates =
      batch.action == kSlope || batch.action == kPullWithSlopes || batch.has_derivative();
  return needs_rates && (batch.move != kStay || may_reverse(batch.job.source.mode));
}

// Whether the bricks can read the positions as they are given.
template <class T>
bool is_direct(const CpuBatch<T>& batch) {
  const double* scales = batch.scales;
  const bool unscaled =
      std::all_of(scales, scales + batch.job.kind.ndim, [](double s) { return s == 1; });
  return unscaled && batch.before == 0 && batch.after == 0 && batch.move == kStay &&
         !batch.rounds && !has_signs(batch);
}

// Does map_points for its common case, a float32 grid of PyTorch's, in a loop that the compiler
// vectorises. The grid is [point][axis], with the last axis first.
template <int D, class T>
void scale_grid(const SampleJob<T>& job, Int64 begin, Int64 end, float* __restrict to) {
  const CpuBatch<T>& batch = *job.batch;
  const char* field = batch.job.positions.field + job.sample * batch.field_stride;
  const float* grid = reinterpret_cast<const float*>(field) - (D - 1) + job.first_point * D;
  const float before = static_cast<float>(batch.before), after = static_cast<float>(batch.after);
  const Int64 count = job.count;
  for (int a = 0; a < D; ++a, to += count) {
    const float scale = static_cast<float>(batch.scales[a]), *from = grid + (D - 1 - a);
    for (Int64 i = begin; i < end; ++i) to[i] = (from[i * D] + before) * scale + after;
  }
}

// Writes the source positions of points [begin, end) to `to`, and the signs of their rates to
// `signs` unless that is null. Both are [axis][point], and count from the job's `first_point`.
// P is the float type of the positions.
template <class P, class T>
void map_points(const SampleJob<T>& job, Int64 begin, Int64 end, P* to, signed char* signs) {
  const CpuBatch<T>& batch = *job.batch;
  const CpuJob<T>& first = batch.job;
  const int ndim = first.kind.ndim;
  if constexpr (sizeof(P) == 4) {
    const auto& given = first.positions;
    const bool is_grid = given.field && given.field_dtype == kFloat32 &&
                         given.field_axis_stride == -4 && given.field_stride == 4 * ndim;
    if (is_grid && !signs && batch.move == kStay && !batch.rounds && given.padding == 0) {
      if (ndim == 2) return scale_grid<2>(job, begin, end, to);
      if (ndim == 3) return scale_grid<3>(job, begin, end, to);
    }
  }
  Int64 index[kMaxAxes];
  unravel(job.first_point + begin, first.output.shape, first.output_ndim, index);
  for (Int64 i = begin; i < end; ++i, advance(index, first.output.shape, first.output_ndim)) {
    for (int a = 0; a < ndim; ++a) {
      const P given = given_position<P>(first, batch, job.sample, a, ndim, index, first.output_ndim,
                                        job.first_point + i);
      const MappedPosition<P> at = map_position(first, batch, a, given);
      to[a * job.count + i] = at.x;
      if (signs) signs[a * job.count + i] = static_cast<signed char>((at.rate > 0) - (at.rate < 0));
    }
  }
}

// Runs one thread's samples, and holds the scratch for their mapped positions.
template <class T>
class SampleRunner {
 public:
  explicit SampleRunner(const CpuBatch<T>& batch) : batch_(batch) {
    if (is_direct(batch)) return;
    const Int64 pieces = divide_up(batch.job.count, tuning::kMappedPoints);
    piece_points_ = divide_up(batch.job.count, pieces);
    const Int64 entries = piece_points_ * batch.job.kind.ndim;
    positions_.reset(new double[batch.narrow_positions ? divide_up<Int64>(entries, 2) : entries]);
    if (has_signs(batch)) signs_.reset(new signed char[entries]);
  }

  // Does the batch's action on one sample. Positions that need mapping go a piece at a time.
  void run(Int64 sample, Team& team) {
    const CpuJob<T>& first = batch_.job;
    if (!is_plain_pull() && !suits_bricks(first)) return run_by_taps(batch_, sample, team);
    SampleJob<T> job{first, &batch_, sample, 0, signs_.get(), nullptr};
    job.fills = is_plain_pull() || batch_.action == kPullWithSlopes;
    job.source.data += sample * batch_.source_stride;
    job.output.data += sample * batch_.output_stride;
    if (batch_.matrices && batch_.action == kSlope) {
      job.matrix_slopes =
          reinterpret_cast<double*>(batch_.slopes + sample * batch_.slope_sample_stride);
    }
    if (!positions_) {
      read_directly(job);
      return act(job, team);
    }
    for (; job.first_point < first.count; job.first_point += job.count) {
      job.count = std::min(piece_points_, first.count - job.first_point);
      batch_.narrow_positions ? read_mapped<float>(job, team) : read_mapped<double>(job, team);
      act(job, team);
      job.output.data += job.count * job.output.stride;
    }
  }

 private:
  // Tells whether the action is ordinary interpolation, with no derivative.
  bool is_plain_pull() const { return batch_.action == kPull && !batch_.has_derivative(); }

  // Does the batch's action on some points of one sample.
  void act(const SampleJob<T>& job, Team& team) const {
    if (is_plain_pull()) {
      resample<T>(job, kAutomatic, team);
    } else {
      batch_.action == kPush ? push_by_bricks(job, team) : differentiate_by_bricks(job, team);
    }
  }

  // Points the job at its sample's own field or matrix, which needs no mapping.
  void read_directly(SampleJob<T>& job) const {
    if (!batch_.matrices) {
      job.positions.field += job.sample * batch_.field_stride;
      return;
    }
    const int ndim = job.kind.ndim, columns = job.output_ndim;
    for (int a = 0; a < ndim; ++a) {
      const double* row = batch_.matrices + (job.sample * ndim + a) * (columns + 1);
      std::copy_n(row, columns, job.positions.matrix[a]);
      job.positions.offset[a] = row[columns];
    }
  }

  // Maps the job's positions into the scratch, and makes that the job's field.
  template <class P>
  void read_mapped(SampleJob<T>& job, Team& team) {
    P* mapped = reinterpret_cast<P*>(positions_.get());
    // Mapping takes roughly 4 cycles for each coordinate.
    team.run_ranges(job.count, 4.0 * job.kind.ndim, [&](Int64 begin, Int64 end) {
      map_points(job, begin, end, mapped, signs_.get());
    });
    auto& positions = job.positions;
    positions.field = reinterpret_cast<const char*>(mapped);
    positions.field_stride = sizeof(P);
    positions.field_axis_stride = job.count * Int64{sizeof(P)};
    positions.field_dtype = kDtypeOf<P>;
    positions.padding = positions.has_matrix = 0;
    job.output_ndim = 1;
    job.output.shape[0] = job.count;
  }

  const CpuBatch<T>& batch_;
  Int64 piece_points_ = 0;
  std::unique_ptr<double[]> positions_;
  std::unique_ptr<signed char[]> signs_;
};

}  // namespace

// Does the batch's action on every sample. Small samples get one thread each, and large ones share
// several. The source of a push, the slopes, and the values of a derivative must start as zero.
template <class T>
void run_batch(const CpuBatch<T>& batch, Team& team) {
  PerWorker<SampleRunner<T>> runners(team);
  const bool small = batch.job.count * batch.job.source.channels <= tuning::kSmallSampleValues;
  const int fewest = small ? 1 : std::min(team.workers(), tuning::kFewestSampleThreads);
  const int at_once = static_cast<int>(std::min<Int64>(batch.count, team.workers() / fewest));
  Team::within(team, at_once).run(batch.count, [&](Int64 sample, int worker) {
    Team own = Team::within(team, divide_up(team.workers(), at_once));
    runners.get(worker, batch).run(sample, own);
  });
}

template void run_batch(const CpuBatch<float>&, Team&);
template void run_batch(const CpuBatch<double>&, Team&);

}  // namespace gh::cpu
