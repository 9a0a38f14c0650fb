// Output points, grouped by the brick of the source that they fall in.
//
// The output is cut into *segments*, pieces of its rows, and consecutive segments form a *part*. A
// *run* is a stretch of a segment whose points all fall in one brick.
#pragma once

#include <cstdint>
#include <vector>

#include "brick_layout.h"

namespace gh::cpu {

struct Segment {
  Int64 flat;                     // the number of its first point
  double column;                  // that point's index along the row, origin included
  double row[kMaxBrickAxes + 1];  // the matrix applied to the other indices
};

struct Run {
  std::uint16_t segment, start, length;
};

// The runs of one part in one brick.
struct RunGroup {
  const Segment* segments;
  const Run* runs;
  int brick, run_count, points;
};

struct Part {
  std::vector<Segment> segments;
  std::vector<Run> runs;  // by brick
  std::vector<RunGroup> groups;

  Int64 bytes() const {
    // Groups are copied once more when the parts of a batch are merged.
    return segments.size() * sizeof(Segment) + runs.size() * sizeof(Run) +
           2 * groups.size() * sizeof(RunGroup);
  }
};

template <class T>
class RunSorter {
 public:
  RunSorter(const CpuJob<T>& job, const BrickLayout& layout);

  static Int64 part_count(const CpuJob<T>& job);

  // Also writes `cval` to the part's points that fall outside the source.
  Part sort(Int64 part_number);

 private:
  struct FoundRun {
    int brick;
    Run run;
  };

  void find_runs(const Segment& segment, int segment_number, int length);
  void fill(Int64 flat, int length);
  void group_by_brick(Part& part);

  const CpuJob<T>& job_;
  const BrickLayout& layout_;
  void (*find_bricks_)(const CpuJob<T>&, const BrickLayout&, const Segment&, int, int*);
  std::vector<char> fill_pattern_;
  std::vector<FoundRun> found_;
  int found_count_ = 0;
  std::vector<int> group_of_brick_;
};

}  // namespace gh::cpu
