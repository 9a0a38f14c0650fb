// The types in which output points are grouped by the *brick* (a cache-sized box of the source)
// that they fall in. RunSorter makes them, and PointStager reads them.
//
// The output is cut into *segments*, pieces of its rows, and consecutive segments form a *part*. A
// *run* is a stretch of a segment whose points all fall in one brick.
//
// The *matrix* maps output indices to source positions. To *fold* a position is to move it into
// range as the boundary mode says.
#pragma once

#include <cstdint>
#include <vector>

#include "brick_layout.h"

namespace gh::cpu {

// A piece of one output row, with what all of its positions share.
struct Segment {
  Int64 flat;                        // the number of its first point
  double column;                     // that point's index along the row, origin included
  double row[kMaxBrickAxes + 1];     // the matrix applied to the other indices
  int interior_begin, interior_end;  // a stretch that is known to need no folding; may be empty
};

// A segment's number within its part, and a stretch of that segment's points.
struct Run {
  std::uint16_t segment, start, length;
};

// The runs of one part in one brick.
struct RunGroup {
  const Segment* segments;
  const Run* runs;
  int brick, run_count, points;
};

// Consecutive segments, and their runs. The groups point into the other two vectors.
struct Part {
  std::vector<Segment> segments;
  std::vector<Run> runs;  // by brick
  std::vector<RunGroup> groups;

  // Returns the memory that the part takes.
  Int64 bytes() const {
    // Groups are copied once more when the parts of a batch are merged.
    return segments.size() * sizeof(Segment) + runs.size() * sizeof(Run) +
           2 * groups.size() * sizeof(RunGroup);
  }
};

}  // namespace gh::cpu
