// Evaluates the runs of one brick after another: one thread's share of the jets method.
#pragma once

#include "brick_builder.h"
#include "runs.h"
#include "stencils.h"

namespace gh::cpu {

template <class T>
class BrickSampler {
 public:
  BrickSampler(const CpuJob<T>& job, const BrickLayout& layout);

  // The groups all lie in one brick. Serves up to layout.channels channels from `first_channel` on.
  // Returns false, with nothing written, if the brick cannot give exact results.
  bool sample(const RunGroup* begin, const RunGroup* end, Int64 first_channel);

 private:
  struct Destination {
    Int64 flat;
    int length;
  };

  template <int PositionForm, int D>
  void stage(const RunGroup* begin, const RunGroup* end);
  template <class Prefetch, class Stage>
  void for_each_run(const RunGroup* begin, const RunGroup* end, Prefetch prefetch, Stage stage);
  void flush();
  void mend_holes(int channel);
  GH_NO_INLINE T sum_weighted_terms(int point, int axis, const T* from, bool linear) const;
  void write_values();
  int channels_with(BrickContent content) const;

  const CpuJob<T>& job_;
  const BrickLayout& layout_;
  BrickBuilder<T> builder_;
  const Stencil<T> stencil_;
  const StoreRow<T> store_row_;
  void (BrickSampler::*stage_)(const RunGroup*, const RunGroup*);
  Scratch<T> tables_;
  Scratch<char> converted_;

  int corner_[kMaxBrickAxes] = {};
  Int64 first_channel_ = 0;
  int channels_ = 0;
  BrickContent contents_[tuning::kChannelGroup] = {};

  StagedPoints<T> points_{};
  Destination destinations_[tuning::kStagedPoints];
  int destination_count_ = 0;
};

}  // namespace gh::cpu
