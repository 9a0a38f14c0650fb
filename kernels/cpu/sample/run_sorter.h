// One thread's share of sorting the output's points by the *brick* (a cache-sized box of the
// source) that they fall in. brick_tasks.cpp hands it one *part*, a stretch of the output, after
// another. A *run* is consecutive points in one brick. run_sorter.cpp describes the private
// methods.
//
// `cval` is the constant that stands for what lies outside the source.
#pragma once

#include "row_crossings.h"

namespace gh::cpu {

template <class T>
class RunSorter {
 public:
  RunSorter(const CpuJob<T>& job, const BrickLayout& layout);

  // Returns the number of parts in the job's output.
  static Int64 part_count(const CpuJob<T>& job);

  // Returns the runs of one part, grouped by brick. Also writes `cval` to the part's points that
  // fall outside the source, if job.fills is set.
  Part sort(Int64 part_number);

 private:
  struct FoundRun {
    int brick;
    Run run;
  };

  void add_run(int brick, int segment_number, int begin, int end);
  void trace_segment(Segment& segment, int segment_number, int length);
  void scan_stretch(Segment& segment, int segment_number, int begin, int end);
  void fill(Int64 flat, int length);
  void group_by_brick(Part& part);

  const CpuJob<T>& job_;
  const BrickLayout& layout_;
  RowCrossings<T> crossings_;
  void (*find_bricks_)(const CpuJob<T>&, const BrickLayout&, Segment&, int, int, int*);
  std::vector<char> fill_pattern_;
  std::unique_ptr<FoundRun[]> found_;
  int found_count_ = 0;
  std::vector<int> group_of_brick_;
};

}  // namespace gh::cpu
