// Differentiates the interpolant by position on the CPU, for PyTorch's gradients. A *slope* is such
// a derivative. A *batch* is many source arrays with positions of their own, and its `action` says
// what to compute:
//
// kPull writes to the job's output the derivative whose order on each axis is `nu`. kPullWithSlopes
// writes the interpolant there, and each channel's slopes to `batch.slopes`. kSlope reads the
// output as the incoming gradient, and writes the sum over channels of that times the slopes. If
// the positions come from an affine matrix, it sums the gradient by the matrix's entries instead.
//
// The work goes by *bricks*, cache-sized boxes of the source. A brick's *table* holds the values
// and derivatives at its nodes. Slopes are first found per source sample. The chain rule then turns
// them into slopes by the caller's coordinates, with each position's *rate*: the axis's entry of
// `scales`, times the point's entry of `signs` (-1 where reflected, and 0 where clamped).
//
// Along one axis, a point is a weighted sum of its *terms*: the values and derivatives at the nodes
// (sample places) around it. To *stage* points is to gather a few hundred into dense arrays: each
// one's offset in the brick's table, and its fraction of its cell on each axis. The *paired*
// layout, for float32 cubics on AVX2, joins the last two axes: a node of the table holds (f, f_y,
// f_x, f_xy) side by side.
#include "../sample/brick_sampler.h"
#include "../sample/cubic_stencil.h"
#include "batch_stager.h"

namespace gh::cpu {
namespace {

// One thread's scratch for differentiating at the points of a brick.
template <class T>
class BrickDifferentiator final : BatchStager<T> {
 public:
  BrickDifferentiator(const SampleJob<T>& job, const BrickLayout& layout)
      : Stager(job, layout),
        builder_(job, layout),
        tables_(Int64{layout.table_size} * layout.channels) {}

  // Does the action for a task's points, in all channels. Slopes by a matrix are added to
  // `matrix_sums`.
  void run(const BrickTask& task, double* matrix_sums) {
    matrix_sums_ = matrix_sums;
    const auto& source = sample_.source;
    for (Int64 first = 0; first < source.channels; first += layout_.channels) {
      this->move_to(task.begin->brick, first);
      builder_.move_to(corner_);
      bool has_non_finite = false;
      for (int c = 0; c < channels_; ++c) {
        const char* channel = source.data + (first + c) * source.channel_stride;
        const BrickContent content = builder_.build(channel, table(c));
        uniform_[c] = content == BrickContent::kUniform;
        has_non_finite |= content == BrickContent::kNonFinite;
      }
      // All derivatives of a uniform brick are zero, as the results are already.
      const bool is_uniform = std::count(uniform_, uniform_ + channels_, true) == channels_;
      if (!is_uniform) this->stage_runs(task.begin, task.end, this->precision());
      // The values come with the slopes only in the paired layout, from a finite brick that is not
      // uniform. Otherwise the ordinary sampler writes them.
      if (batch_.action == kPullWithSlopes && (is_uniform || has_non_finite || !layout_.paired)) {
        if (!sampler_) sampler_ = std::make_unique<BrickSampler<T>>(sample_, layout_);
        sampler_->sample(task.begin, task.end, first);
      }
    }
  }

 private:
  using Stager = BatchStager<T>;
  using Stager::batch_, Stager::sample_, Stager::layout_, Stager::corner_, Stager::channels_,
      Stager::points_, Stager::kCapacity;

  // Returns the current brick's table for one channel.
  T* table(int channel) const { return tables_.data() + Int64{channel} * layout_.table_size; }

  // Does the action for the staged points.
  void flush() override {
    const int ndim = layout_.ndim;
    for (int a = 0; a < ndim && !layout_.paired; ++a) {
      this->set_weights(a, 0, weights_[a]);
      if (batch_.action != kPull) this->set_weights(a, 1, slope_weights_[a]);
    }
    if (batch_.action == kPull) return pull();
    if (batch_.action == kPullWithSlopes) return pull_with_slopes();
    // kSlope: this loads the incoming gradients into points_.values.
    this->read_values();
    const int count = round_up(points_.count, kLanes<T>);
    for (int a = 0; a < ndim; ++a) std::fill_n(slopes_[a], count, T{0});
    for (int c = 0; c < channels_; ++c) {
      if (uniform_[c]) continue;
      find_slopes(c);
      for (int a = 0; a < ndim; ++a) {
        for (int i = 0; i < count; ++i) slopes_[a][i] += points_.values[c][i] * own_slopes_[a][i];
      }
    }
    sample_.matrix_slopes ? sum_matrix_slopes()
                          : write_slopes(slopes_, 0, this->first_channel_ > 0);
  }

  // Writes one channel's slopes at the staged points to own_slopes_, as [axis][point]. In the
  // paired layout it also writes their values to own_values_.
  void find_slopes(int channel) {
#if defined(__AVX2__)
    if constexpr (sizeof(T) == 4) {
      if (layout_.paired) {
        const auto stencil =
            layout_.ndim == 2 ? paired_cubic_with_slopes<2> : paired_cubic_with_slopes<3>;
        return stencil(layout_, table(channel), points_, own_values_, own_slopes_);
      }
    }
#endif
    const auto by_rows = [&](auto axes, auto terms) { slopes_by_rows<axes(), terms()>(channel); };
    if (with_common_kind(sample_.kind, by_rows)) return;
    for (int i = 0; i < points_.count; ++i) {
      for (int a = 0; a < layout_.ndim; ++a) {
        own_slopes_[a][i] = sum_terms(i, 0, a, table(channel) + points_.offsets[i]);
      }
    }
  }

  // Writes each channel's slopes, and also its values where the paired layout brings those along.
  void pull_with_slopes() {
    for (int c = 0; c < channels_; ++c) {
      if (uniform_[c]) {
        std::fill_n(own_values_, points_.count, *table(c));
      } else {
        find_slopes(c);
        write_slopes(own_slopes_, this->first_channel_ + c, false);
      }
      if (layout_.paired) write_values(c, own_values_);
    }
  }

  // Copies one channel's staged values to their places in the output.
  void write_values(int channel, const T* values) const {
    this->for_each_destination([&](int at, Int64 flat, int length) {
      copy_row(values + at, length, this->value_address(channel, flat), sample_.output.stride);
    });
  }

  // Copies `length` dense values to places that are `stride` bytes apart.
  GH_INLINE static void copy_row(const T* from, int length, void* to, Int64 stride) {
    char* first = static_cast<char*>(to);
    if (stride == sizeof(T)) {
      return copy_bytes(first, reinterpret_cast<const char*>(from), length * stride);
    }
    for (int i = 0; i < length; ++i) store(first + i * stride, from[i]);
  }

  // Writes the derivative that the batch's `nu` names, in each channel.
  void pull() {
    for (int c = 0; c < channels_; ++c) {
      if (uniform_[c]) continue;
      T* values = points_.values[c];
      for (int i = 0; i < points_.count; ++i) {
        values[i] = sum_terms(i, 0, -1, table(c) + points_.offsets[i]);
      }
      this->apply_rates(values);
      write_values(c, values);
    }
  }

  // Returns one point's sum over axis `a` and those after it, with one more derivative along the
  // axis `sloped`, or along none for -1. `point` is its index among the staged ones, and `from` is
  // its first term in the table, given the terms chosen on the earlier axes.
  GH_NO_INLINE T sum_terms(int point, int a, int sloped, const T* from) const {
    if (a >= kMaxBrickAxes) __builtin_unreachable();
    const auto& weights = a == sloped ? slope_weights_[a] : weights_[a];
    const bool is_last = a + 1 >= layout_.ndim || a + 1 >= kMaxBrickAxes;
    T sum = 0;
    for (int k = 0; k < sample_.kind.terms; ++k, from += layout_.term_strides[a]) {
      sum += weights[k][point] * (is_last ? *from : sum_terms(point, a + 1, sloped, from));
    }
    return sum;
  }

  // Fills own_slopes_ for the common kinds. A point's rows of terms are summed over the outer axes,
  // once for the value and once for each of their slopes. Transposing a vector of such rows leaves
  // the last axis, with a point in each lane. The common kinds are linear and cubic interpolation
  // (2 or 4 `Terms`) in 2 or 3 axes (`D`).
  template <int D, int Terms>
  GH_NO_INLINE void slopes_by_rows(int channel) {
    constexpr int L = kLanes<T>, Q = kQuadLanes<T>;
    const Strides<D> strides(layout_, sizeof(T));
    for (int i = 0, count = points_.count; i < count; i += L) {
      Vec<T> sums[D] = {};
      for (int first = 0; first < Terms; first += Q) {
        Quad<T> rows[D][L];
#pragma GCC unroll 1
        for (int p = 0; p < L; ++p) {
          const T* cell = table(channel) + points_.offsets[i + p] + first;
          Quad<T> own[D] = {};
#pragma GCC unroll 4
          for (int y = 0; y < Terms; ++y) {
            const char* row = strides.step(reinterpret_cast<const char*>(cell), D - 2, y);
            Quad<T> value = D == 2 ? load<Quad<T>>(row) : Quad<T>{}, along_z{};
#pragma GCC unroll 4
            for (int z = 0; z < (D == 3 ? Terms : 0); ++z) {
              const auto terms = load<Quad<T>>(strides.step(row, 0, z));
              value += weights_[0][z][i + p] * terms;
              along_z += slope_weights_[0][z][i + p] * terms;
            }
            if (D == 3) own[0] += weights_[D - 2][y][i + p] * along_z;
            own[D - 2] += slope_weights_[D - 2][y][i + p] * value;
            own[D - 1] += weights_[D - 2][y][i + p] * value;
          }
          for (int a = 0; a < D; ++a) rows[a][p] = own[a];
        }
        for (int a = 0; a < D; ++a) {
          const auto& last = a == D - 1 ? slope_weights_[D - 1] : weights_[D - 1];
          Vec<T> columns[Q];
          columns_of<T>([&](int p) { return rows[a][p]; }, columns);
          for (int k = 0; k < Q && first + k < Terms; ++k) {
            sums[a] += columns[k] * load<Vec<T>>(last[first + k] + i);
          }
        }
      }
      for (int a = 0; a < D; ++a) store(own_slopes_[a] + i, sums[a]);
    }
  }

  // Multiplies the staged slopes by their rates, in place, and writes them to one channel of
  // `batch.slopes`. With `adds`, it adds them to what earlier channels have left there.
  void write_slopes(T (*slopes)[kCapacity], Int64 channel, bool adds) const {
    const Int64 stride = batch_.slope_stride;
    char* first = batch_.slopes + sample_.sample * batch_.slope_sample_stride +
                  channel * batch_.slope_channel_stride + sample_.first_point * stride;
    // Ahead of the writes, so that the waits for memory overlap.
    const int planes = stride == sizeof(T) ? layout_.ndim : 1;
    this->for_each_destination([&](int, Int64 flat, int length) {
      for (int a = 0; a < planes; ++a)
        prefetch_bytes(first + a * batch_.slope_axis_stride + flat * stride, (length - 1) * stride);
    });
    for (int a = 0; a < layout_.ndim; ++a, first += batch_.slope_axis_stride) {
      const T scale = static_cast<T>(batch_.scales[a]);
      for (int i = 0; i < points_.count; i += kLanes<T>)
        store(slopes[a] + i, load<Vec<T>>(slopes[a] + i) * scale);
      const signed char* signs = sample_.signs ? sample_.signs + a * sample_.count : nullptr;
      this->for_each_destination([&](int at, Int64 flat, int length) {
        T* from = slopes[a] + at;
        char* to = first + flat * stride;
        for (int i = 0; signs && i < length; ++i) from[i] *= signs[flat + i];
        for (int i = 0; adds && i < length; ++i) from[i] += load<T>(to + i * stride);
        copy_row(from, length, to, stride);
      });
    }
  }

  // Adds the staged points to matrix_sums_, which is [axis][column]. The slope by a matrix's entry
  // is that by position, times the index that the entry weighs.
  void sum_matrix_slopes() const {
    const CpuJob<T>& whole = batch_.job;
    const int last = whole.output_ndim - 1;
    this->for_each_destination([&](int at, Int64 flat, int length) {
      for (int done = 0, count; done < length; done += count) {
        Int64 index[kMaxAxes];
        unravel(sample_.first_point + flat + done, whole.output.shape, last + 1, index);
        count = static_cast<int>(
            std::min<Int64>(length - done, whole.output.shape[last] - index[last]));
        for (int a = 0; a < layout_.ndim; ++a) {
          // Summing the running sums from the far end weighs each slope by its place in the row.
          T sum = 0, moment = 0;
          for (int i = done + count - 1; i >= done; --i) {
            moment += sum;
            sum += slopes_[a][at + i] * sample_.rate(a, flat + i);
          }
          double* row = matrix_sums_ + a * (last + 2);
          for (int j = 0; j <= last; ++j) row[j] += sum * static_cast<double>(index[j]);
          row[last] += moment;
          row[last + 1] += sum;
        }
      }
    });
  }

  BrickBuilder<T> builder_;
  Scratch<T> tables_;
  bool uniform_[tuning::kChannelGroup] = {};
  double* matrix_sums_ = nullptr;
  T weights_[kMaxBrickAxes][kMaxTerms][kCapacity],
      slope_weights_[kMaxBrickAxes][kMaxTerms][kCapacity];
  T own_values_[kCapacity] = {}, own_slopes_[kMaxBrickAxes][kCapacity] = {};  // of one channel
  T slopes_[kMaxBrickAxes][kCapacity];        // summed over the channels
  std::unique_ptr<BrickSampler<T>> sampler_;  // for the values that the slopes do not bring
};

}  // namespace

// Does the batch's action for the job's points, which lie in one of its sources. The slopes, and
// the output of a kPull, must start as zero, since bricks of one value are skipped.
template <class T>
void differentiate_by_bricks(const SampleJob<T>& job, Team& team) {
  const BrickLayout layout(job, job.batch->suits_pairs());
  const Int64 entries = job.matrix_slopes ? job.kind.ndim * (job.batch->job.output_ndim + 1) : 0;
  PerWorker<BrickDifferentiator<T>> workers(team);
  sort_into_tasks<T>(job, layout, team, [&](const std::vector<BrickTask>& tasks) {
    // Each task has sums of its own, which are added in the tasks' order.
    std::vector<double> sums(tasks.size() * entries);
    team.run(tasks.size(), [&](Int64 number, int worker) {
      workers.get(worker, job, layout).run(tasks[number], sums.data() + number * entries);
    });
    for (std::size_t i = 0; i < sums.size(); ++i) job.matrix_slopes[i % entries] += sums[i];
  });
}

template void differentiate_by_bricks(const SampleJob<float>&, Team&);
template void differentiate_by_bricks(const SampleJob<double>&, Team&);

}  // namespace gh::cpu
