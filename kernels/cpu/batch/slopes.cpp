// Derivatives by position, from the same bricks of jets as the values.
#include "../sample/brick_builder.h"
#include "batch_stager.h"

namespace gh::cpu {
namespace {

template <class T>
class BrickDifferentiator final : BatchStager<T> {
 public:
  BrickDifferentiator(const SampleJob<T>& job, const BrickLayout& layout)
      : Stager(job, layout),
        builder_(job, layout),
        tables_(Int64{layout.table_size} * layout.channels) {}

  // Adds to `matrix_sums`, which only a job with a matrix needs.
  void run(const BrickTask& task, double* matrix_sums) {
    matrix_sums_ = matrix_sums;
    const auto& source = sample_.source;
    for (Int64 first = 0; first < source.channels; first += layout_.channels) {
      this->move_to(task.begin->brick, first);
      builder_.move_to(corner_);
      for (int c = 0; c < channels_; ++c) {
        const char* channel = source.data + (first + c) * source.channel_stride;
        uniform_[c] = builder_.build(channel, table(c)) == BrickContent::kUniform;
      }
      // All derivatives of a uniform brick are zero, as the results are already.
      if (std::count(uniform_, uniform_ + channels_, true) == channels_) continue;
      this->stage_runs(task.begin, task.end, this->precision());
    }
  }

 private:
  using Stager = BatchStager<T>;
  using Stager::batch_, Stager::sample_, Stager::layout_, Stager::corner_, Stager::channels_,
      Stager::points_, Stager::kCapacity;

  T* table(int channel) const { return tables_.data() + Int64{channel} * layout_.table_size; }

  void flush() override {
    const int ndim = layout_.ndim;
    for (int a = 0; a < ndim; ++a) this->set_weights(a, 0, weights_[a]);
    if (batch_.action == kPull) return pull();
    this->read_values();
    for (int a = 0; a < ndim; ++a) {
      this->set_weights(a, 1, slope_weights_[a]);
      std::fill_n(slopes_[a], round_up(points_.count, kLanes<T>), T{0});
    }
    for (int c = 0; c < channels_; ++c) {
      const auto add = [&](auto axes, auto terms) { add_slopes<axes(), terms()>(c); };
      if (uniform_[c] || with_common_kind(sample_.kind, add)) continue;
      for (int i = 0; i < points_.count; ++i) {
        for (int a = 0; a < ndim; ++a) {
          slopes_[a][i] += points_.values[c][i] * sum_terms(i, 0, a, table(c) + points_.offsets[i]);
        }
      }
    }
    sample_.matrix_slopes ? sum_matrix_slopes() : write_slopes();
  }

  void pull() {
    const Int64 step = sample_.output.stride / Int64{sizeof(T)};
    for (int c = 0; c < channels_; ++c) {
      if (uniform_[c]) continue;
      T* values = points_.values[c];
      for (int i = 0; i < points_.count; ++i) {
        values[i] = sum_terms(i, 0, -1, table(c) + points_.offsets[i]);
      }
      this->apply_rates(values);
      this->for_each_destination([&](int at, Int64 flat, int length) {
        for (int i = 0; i < length; ++i) this->value_address(c, flat)[i * step] = values[at + i];
      });
    }
  }

  // Over axis `a` and those after it, with one more derivative along the axis `sloped`.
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

  // A point's rows of terms are summed over the outer axes, once for the value and once for each of
  // their slopes. Transposing a vector of such rows leaves the last axis, with a point in each
  // lane.
  template <int D, int Terms>
  GH_NO_INLINE void add_slopes(int channel) {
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
      const auto values = load<Vec<T>>(points_.values[channel] + i);
      for (int a = 0; a < D; ++a)
        store(slopes_[a] + i, load<Vec<T>>(slopes_[a] + i) + values * sums[a]);
    }
  }

  void write_slopes() const {
    const Int64 step = batch_.slope_stride / Int64{sizeof(T)};
    char* first = batch_.slopes + sample_.sample * batch_.slope_sample_stride +
                  sample_.first_point * batch_.slope_stride;
    // Ahead of the sums, so that the waits for memory overlap.
    this->for_each_destination([&](int, Int64 flat, int length) {
      prefetch_bytes(first + flat * batch_.slope_stride, (length - 1) * batch_.slope_stride);
    });
    const bool adds = this->first_channel_ > 0;
    this->for_each_destination([&](int at, Int64 flat, int length) {
      for (int a = 0; a < layout_.ndim; ++a) {
        T* to = reinterpret_cast<T*>(first + a * batch_.slope_axis_stride) + flat * step;
        const T *from = slopes_[a] + at, scale = static_cast<T>(batch_.scales[a]);
        if (sample_.signs || adds) {
          for (int i = 0; i < length; ++i) to[i * step] += from[i] * sample_.rate(a, flat + i);
        } else {
          for (int i = 0; i < length; ++i) to[i * step] = from[i] * scale;
        }
      }
    });
  }

  // The slope by a matrix's entry is that by position, times the index that the entry weighs.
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
  T slopes_[kMaxBrickAxes][kCapacity];
};

}  // namespace

template <class T>
void differentiate_by_bricks(const SampleJob<T>& job, Team& team) {
  const BrickLayout layout(job, false);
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
