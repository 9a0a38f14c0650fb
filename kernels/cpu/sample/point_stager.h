// The base class of all that work on the points of a *brick*, a cache-sized box of the source. It
// *stages* them: it turns the brick's *runs* of consecutive output points into dense arrays of
// offsets and fractions, a few hundred points at a time.
//
// An *offset* is where a point's data start in the brick's table, and a *fraction* is its place
// between two samples. point_stager.cpp describes the private methods. A *node* is a sample's place
// on the grid.
#pragma once

#include "runs.h"
#include "stencils.h"

namespace gh::cpu {

template <class T>
class PointStager {
 public:
  virtual ~PointStager() = default;

 protected:
  enum class Precision {
    kNone,   // only the points' destinations are needed
    kFloat,  // as fine as T
    kExact,  // a position on a node is exactly on it
  };

  // Where a staged run belongs in the output: its first point in C order, and its length.
  struct Destination {
    Int64 flat;
    int length;
  };

  PointStager(const CpuJob<T>& job, const BrickLayout& layout);

  // Sets the brick, and the layout.channels or fewer channels from `first_channel` on.
  void move_to(int brick, Int64 first_channel);
  // Stages these groups of runs, and calls `flush` whenever points_ is full, and at the end.
  void stage_runs(const RunGroup* begin, const RunGroup* end, Precision precision);
  // Does the subclass's work on the points that are staged.
  virtual void flush() = 0;

  const CpuJob<T>& job_;
  const BrickLayout& layout_;
  int corner_[kMaxBrickAxes] = {};  // the brick's first cell
  Int64 first_channel_ = 0;
  int channels_ = 0;
  StagedPoints<T> points_{};
  Destination destinations_[tuning::kStagedPoints];
  int destination_count_ = 0;

 private:
  template <int PositionForm, int D>
  void stage(const RunGroup* begin, const RunGroup* end);
  template <class Prefetch, class Stage>
  void for_each_run(const RunGroup* begin, const RunGroup* end, Prefetch prefetch, Stage stage);

  void (PointStager::*stage_)(const RunGroup*, const RunGroup*);
  Precision precision_ = Precision::kExact;
};

}  // namespace gh::cpu
