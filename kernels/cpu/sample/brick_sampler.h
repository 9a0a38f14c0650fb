// One thread's share of the jets method, which resample.cpp hands out. It evaluates one *brick* (a
// cache-sized box of the source) after another, at the *runs* of consecutive output points that
// fall in it.
//
// *Jets* are the values and derivatives at the source's samples, which are built for a brick before
// its points are evaluated. brick_sampler.cpp describes the private methods.
#pragma once

#include <optional>

#include "brick_bounds.h"
#include "brick_builder.h"
#include "point_stager.h"

namespace gh::cpu {

template <class T>
class BrickSampler final : PointStager<T> {
 public:
  BrickSampler(const CpuJob<T>& job, const BrickLayout& layout);

  // Writes the results of these groups of runs, which all lie in one brick, for up to
  // layout.channels channels from `first_channel` on. Returns false, with nothing written, if the
  // brick cannot give exact results.
  bool sample(const RunGroup* begin, const RunGroup* end, Int64 first_channel);

 private:
  using Stager = PointStager<T>;
  using Stager::job_, Stager::layout_, Stager::corner_, Stager::first_channel_, Stager::channels_,
      Stager::points_, Stager::destinations_, Stager::destination_count_;
  using typename Stager::Precision;

  void flush() override;
  void repair_results(int channel);
  GH_NO_INLINE T sum_weighted_terms(int point, int axis, const T* from, bool linear) const;
  void read_results();
  void write_values();
  int channels_with(BrickContent content) const;

  BrickBuilder<T> builder_;
  std::optional<BrickBounds<T>> bounds_;
  const Stencil<T> stencil_;
  const StoreRow<T> store_row_;
  Scratch<T> tables_;
  Scratch<char> converted_;
  BrickContent contents_[tuning::kChannelGroup] = {};
};

}  // namespace gh::cpu
