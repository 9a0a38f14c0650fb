// The transpose of sampling, brick by brick: points add to a table of jets, the filters run in
// reverse to give a box of samples, and the box is folded into the source.
#include <atomic>

#include "../combine.h"
#include "batch_stager.h"

namespace gh::cpu {
namespace {

template <class T>
class BrickPusher final : BatchStager<T> {
 public:
  BrickPusher(const SampleJob<T>& job, const BrickLayout& layout)
      : Stager(job, layout),
        last_(layout.ndim - 1),
        tables_(Int64{layout.table_size} * layout.channels),
        boxes_(layout.has_jets ? Int64{layout.box_size} * layout.channels : 0) {
    if (!layout.has_jets) return;
    for (int a = 0; a < last_; ++a) slices_[a] = Scratch<T>(layout.term_strides[a]);
    row_ = Scratch<T>(layout.cells[last_] + 1 + 4 * kMaxRadius + kLanes<T>);
  }

  // Works in this thread's own memory.
  void collect(const BrickTask& task, Int64 first_channel) {
    this->move_to(task.begin->brick, first_channel);
    for (int a = 0; a <= last_; ++a) {
      const Axis<Int64>& axis = sample_.source.axes[a];
      const Int64 cells = std::min<Int64>(layout_.cells[a], axis.last_cell - corner_[a] + 1);
      nodes_[a] = static_cast<int>(cells) + 1;
      indices_[a].resize(cells + tap_count(sample_.kind) - 1);
      for (std::size_t i = 0; i < indices_[a].size(); ++i) {
        const Int64 continued = corner_[a] - taps_below(sample_.kind) + static_cast<Int64>(i);
        indices_[a][i] = stored_index(axis, continued, sample_.source.mode);
      }
    }
    std::fill_n(tables_.data(), Int64{layout_.table_size} * channels_, T{0});
    this->stage_runs(task.begin, task.end, this->precision());
    for (int c = 0; c < channels_ && layout_.has_jets; ++c) reverse_filters(0, table(c), box(c));
  }

  // Neighbouring bricks share samples, so only one thread at a time may do this.
  void add_to_source() const {
    const auto& source = sample_.source;
    for (int c = 0; c < channels_; ++c) {
      const Int64 offset = (this->first_channel_ + c) * source.channel_stride;
      add_box(0, box(c), const_cast<char*>(source.data) + offset);
    }
  }

 private:
  using Stager = BatchStager<T>;
  using Stager::batch_, Stager::sample_, Stager::layout_, Stager::corner_, Stager::channels_,
      Stager::points_, Stager::kCapacity;

  bool is_last(int a) const { return a >= last_ || a >= kMaxBrickAxes - 1; }
  T* table(int c) const { return tables_.data() + Int64{c} * layout_.table_size; }
  T* box(int c) const {
    return layout_.has_jets ? boxes_.data() + Int64{c} * layout_.box_size : table(c);
  }

  void flush() override {
    this->read_values();
    for (int a = 0; a <= last_; ++a) this->set_weights(a, 0, weights_[a]);
    const auto scatter = [&](auto axes, auto terms) { scatter_rows<axes(), terms()>(); };
    if (with_common_kind(sample_.kind, scatter)) return;
    for (int c = 0; c < channels_; ++c) {
      for (int i = 0; i < points_.count; ++i) {
        scatter_terms(i, 0, points_.values[c][i], table(c) + points_.offsets[i]);
      }
    }
  }

  GH_NO_INLINE void scatter_terms(int point, int a, T value, T* to) const {
    for (int k = 0; k < sample_.kind.terms; ++k, to += layout_.term_strides[a]) {
      const T share = value * weights_[a][k][point];
      is_last(a) ? void(*to += share) : scatter_terms(point, a + 1, share, to);
    }
  }

  template <int D, int Terms>
  GH_NO_INLINE void scatter_rows() {
    // Without AVX, four doubles are no vector that a function can take.
    constexpr int kWidth = Terms < kLanes<T> ? Terms : kLanes<T>;
    using Row = Vec<T, kWidth>;
    const Strides<D> strides(layout_, sizeof(T));
    const int count = points_.count, stretch = divide_up(count, tuning::kPushStreams);
    for (int start = 0; start < stretch; ++start) {
      for (int i = start; i < count; i += stretch) {
        for (int first = 0; first < Terms; first += kWidth) {
          Row along_x{}, rows[Terms];
          for (int k = 0; k < kWidth; ++k) along_x[k] = weights_[D - 1][first + k][i];
          for (int y = 0; y < Terms; ++y) rows[y] = along_x * weights_[D - 2][y][i];
          for (int c = 0; c < channels_; ++c) {
            const T value = points_.values[c][i];
            const char* cell = reinterpret_cast<char*>(table(c) + points_.offsets[i] + first);
#pragma GCC unroll 4
            for (int z = 0; z < (D == 3 ? Terms : 1); ++z) {
              const T share = D == 3 ? value * weights_[0][z][i] : value;
              const char* plane = opaque(strides.step(cell, 0, z));
#pragma GCC unroll 4
              for (int y = 0; y < Terms; ++y) {
                char* to = const_cast<char*>(strides.step(plane, D - 2, y));
                store(to, load<Row>(to) + share * rows[y]);
              }
            }
          }
        }
      }
    }
  }

  // Sample s of axis a collects the nodes within the radius of it.
  GH_NO_INLINE void reverse_filters(int a, const T* from, T* to) {
    if (is_last(a)) return reverse_row(from, to);
    const int radius = sample_.kind.radius, multiplicity = sample_.kind.multiplicity;
    const Int64 size = layout_.term_strides[a];
    for (int s = 0; s < nodes_[a] + 2 * radius; ++s, to += layout_.box_strides[a]) {
      RowTerm<T> terms[kMaxMultiplicity * (2 * kMaxRadius + 1)];
      int count = 0;
      for (int node = larger(s - 2 * radius, 0); node <= smaller(s, nodes_[a] - 1); ++node) {
        for (int k = 0; k < multiplicity; ++k) {
          const T weight = filter_tap(sample_.basis, k, s - radius - node);
          if (weight != 0) terms[count++] = {from + (node * multiplicity + k) * size, weight};
        }
      }
      combine<false>(terms, count, 0, size, slices_[a].data());
      reverse_filters(a + 1, slices_[a].data(), to);
    }
  }

  void reverse_row(const T* from, T* to) {
    const int radius = sample_.kind.radius, multiplicity = sample_.kind.multiplicity;
    const int nodes = nodes_[last_], samples = nodes + 2 * radius;
    std::fill_n(to, samples, T{0});
    T* line = row_.data() + 2 * radius;  // with zeros on both sides
    std::fill_n(line + nodes, 2 * radius + kLanes<T>, T{0});
    for (int k = 0; k < multiplicity; ++k) {
      T* __restrict apart = k == 0 ? to + radius : line;
      if (multiplicity == 2) {
        for (int node = 0; node < nodes; ++node) apart[node] = from[2 * node + k];
      } else {
        for (int node = 0; node < nodes; ++node) apart[node] = from[multiplicity * node + k];
      }
      if (k == 0) continue;
      RowTerm<T> terms[2 * kMaxRadius + 1];
      int count = 0;
      for (int offset = -radius; offset <= radius; ++offset) {
        const T weight = filter_tap(sample_.basis, k, offset);
        if (weight != 0) terms[count++] = {line - radius - offset, weight};
      }
      combine<true>(terms, count, 0, round_up(samples, kLanes<T>), to);
    }
  }

  GH_NO_INLINE void add_box(int a, const T* from, char* to) const {
    const std::vector<Int64>& indices = indices_[a];
    const Int64 stride = sample_.source.axes[a].stride, count = indices.size();
    if (!is_last(a)) {
      for (Int64 i = 0; i < count; ++i, from += layout_.box_strides[a]) {
        if (indices[i] != kFill) add_box(a + 1, from, to + indices[i] * stride);
      }
      return;
    }
    // The stretch that lies inside the array is in order, and only its two sides are folded.
    const Int64 first = corner_[a] - taps_below(sample_.kind);
    const Int64 begin = clamp<Int64>(-first, 0, count);
    const Int64 end = clamp<Int64>(sample_.source.axes[a].length - first, begin, count);
    T* row = reinterpret_cast<T*>(to);
    const auto add_folded = [&](Int64 i, Int64 stop) {
      for (; i < stop; ++i) {
        if (indices[i] != kFill) row[indices[i]] += from[i];
      }
    };
    add_folded(0, begin);
    for (Int64 i = begin; i < end; ++i) row[first + i] += from[i];
    add_folded(end, count);
  }

  const int last_;
  Scratch<T> tables_, boxes_, slices_[kMaxBrickAxes], row_;
  int nodes_[kMaxBrickAxes] = {};
  std::vector<Int64> indices_[kMaxBrickAxes];  // of each sample of the box in the source, or kFill
  T weights_[kMaxBrickAxes][kMaxTerms][kCapacity];
};

}  // namespace

// The source's last axis must be dense.
template <class T>
void push_by_bricks(const SampleJob<T>& job, Team& team) {
  const BrickLayout layout(job, false);
  const Int64 groups = divide_up<Int64>(job.source.channels, layout.channels);
  PerWorker<BrickPusher<T>> pushers(team);
  sort_into_tasks<T>(job, layout, team, [&](const std::vector<BrickTask>& tasks) {
    // Tasks are handed out in order, and add their boxes in that order: the sums then round alike
    // for any number of threads.
    std::atomic<Int64> turn{0};
    team.run(tasks.size() * groups, [&](Int64 number, int worker) {
      BrickPusher<T>& pusher = pushers.get(worker, job, layout);
      pusher.collect(tasks[number / groups], number % groups * layout.channels);
      while (turn.load(std::memory_order_acquire) != number) {
        team.checkpoint();
        std::this_thread::yield();
      }
      pusher.add_to_source();
      turn.store(number + 1, std::memory_order_release);
    });
  });
}

template void push_by_bricks(const SampleJob<float>&, Team&);
template void push_by_bricks(const SampleJob<double>&, Team&);

}  // namespace gh::cpu
