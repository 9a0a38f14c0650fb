// Runs the B-spline prefilter of core/prefilter.h over all lines of an array. Each step of its
// recursion waits for the one before, so several lines are filtered side by side in SIMD.
//
// The prefilter turns samples into B-spline coefficients. The array is (outer, length, inner), and
// a *line* runs along its middle axis.
#include "prefilter.h"

#include <algorithm>

#include "../simd.h"
#include "../tuning.h"

namespace gh::cpu {
namespace {

constexpr int kLines = tuning::kPrefilterLines;

// One element of each of kLines lines, with the arithmetic that prefilter_line needs.
template <class T>
struct Bundle {
  static constexpr int kVectors = kLines / kLanes<T>;
  Vec<T> vectors[kVectors];

  // Returns the bundle whose vector v is `lanes(v)`.
  template <class Lanes>
  static GH_INLINE Bundle from(Lanes lanes) {
    Bundle result;
#pragma GCC unroll 8
    for (int v = 0; v < kVectors; ++v) result.vectors[v] = lanes(v);
    return result;
  }
  GH_INLINE Bundle operator+(const Bundle& other) const {
    return from([&](int v) { return vectors[v] + other.vectors[v]; });
  }
  GH_INLINE Bundle operator-(const Bundle& other) const {
    return from([&](int v) { return vectors[v] - other.vectors[v]; });
  }
  GH_INLINE Bundle operator*(T factor) const {
    return from([&](int v) { return vectors[v] * factor; });
  }
  GH_INLINE Bundle operator/(T divisor) const { return *this * (1 / divisor); }
  GH_INLINE void operator+=(const Bundle& other) { *this = *this + other; }
  GH_INLINE void operator*=(T factor) { *this = *this * factor; }
  friend GH_INLINE Bundle operator*(T factor, const Bundle& bundle) { return bundle * factor; }
};

// Filters kLines lines from `first_line` on, through a copy in `bundles` that is [element][line].
template <class T>
void filter_bundle(const PrefilterJob<T>& job, Int64 first_line, Bundle<T>* bundles) {
  T* lines[kLines];
  // The last bundle repeats its last line, which then gets the same result several times.
  const Int64 last_line = job.outer * job.inner - 1, length = job.length, stride = job.inner;
  for (int k = 0; k < kLines; ++k) lines[k] = line_start(job, std::min(first_line + k, last_line));
  const bool adjacent =
      lines[kLines - 1] - lines[0] == kLines - 1 && first_line + kLines <= last_line;
  char* packed = reinterpret_cast<char*>(bundles);
  const auto transfer = [&](auto copy) {
    for (Int64 i = 0; i < length; ++i) {
      char* bundle = packed + i * sizeof(Bundle<T>);
      if (adjacent) {
        copy(bundle, lines[0] + i * stride, sizeof(Bundle<T>));
        continue;
      }
      for (int k = 0; k < kLines; ++k)
        copy(bundle + k * sizeof(T), lines[k] + i * stride, sizeof(T));
    }
  };
  transfer([](char* bundle, T* data, std::size_t bytes) { std::memcpy(bundle, data, bytes); });
  prefilter_line(job, [&](Int64 i) -> Bundle<T>& { return bundles[i]; });
  transfer([](char* bundle, T* data, std::size_t bytes) { std::memcpy(data, bundle, bytes); });
}

}  // namespace

// Filters all lines in place. Very few lines, or very long ones, go one by one without a copy.
// `team` shares the lines among threads. Its checkpoint throws if the work is to stop, so that even
// one long line can be interrupted.
template <class T>
void run_prefilter(const PrefilterJob<T>& job, Team& team) {
  const Int64 lines = job.outer * job.inner;
  // A rough cost, which only sizes the tasks.
  const double line_cycles = 10.0 * static_cast<double>(job.length);
  if (lines < 4 || job.length > tuning::kPrefilterCopyLength) {
    return team.run_ranges(lines, line_cycles, [&](Int64 begin, Int64 end) {
      for (Int64 line = begin; line < end; ++line) {
        T* start = line_start(job, line);
        prefilter_line(job, [&](Int64 i) -> T& {
          if (i % (1 << 20) == (1 << 20) - 1) team.checkpoint();
          return start[i * job.inner];
        });
      }
    });
  }
  team.run_ranges(divide_up<Int64>(lines, kLines), line_cycles, [&](Int64 begin, Int64 end) {
    const Scratch<Bundle<T>> bundles(job.length);
    for (Int64 bundle = begin; bundle < end; ++bundle)
      filter_bundle(job, bundle * kLines, bundles.data());
  });
}

template void run_prefilter(const PrefilterJob<float>&, Team&);
template void run_prefilter(const PrefilterJob<double>&, Team&);

}  // namespace gh::cpu
