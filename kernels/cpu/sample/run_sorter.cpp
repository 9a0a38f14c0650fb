// Cuts the output into *runs*: consecutive points that fall in one *brick*, a cache-sized box of
// the source. For an affine map it finds their ends by division (row_crossings.h), and for any
// other by looking at each point. A *segment* is a piece of an output row, and a *part* is the
// consecutive segments that one thread sorts at once.
//
// Positions come from a *matrix* that maps output indices to source coordinates, from a *field* (an
// array of coordinates or displacements), or from their sum. To *fold* a position is to move it
// into range as the boundary mode says. `cval` is the constant that stands for what lies outside
// the source.
#include "run_sorter.h"

#include "../../core/point.h"
#include "../rows.h"
#include "lane_positions.h"

namespace gh::cpu {
namespace {

constexpr int kOutside = -1;

// How the output is cut into segments: so many in each row, in each part, and in all.
struct Segmentation {
  Int64 row_length, per_row, per_part, count;

  template <class T>
  explicit Segmentation(const CpuJob<T>& job) {
    // Without a matrix the output's shape does not matter, and it is one long row.
    row_length = job.positions.has_matrix ? job.output.shape[job.output_ndim - 1] : job.count;
    per_row = divide_up<Int64>(row_length, tuning::kSegmentPoints);
    count = job.count / row_length * per_row;
    // Very short rows would make the segments outweigh the points.
    per_part = tuning::kPartPoints / clamp<Int64>(row_length, 16, tuning::kSegmentPoints);
  }
};

// Writes to `bricks` the brick, or kOutside, of each of a segment's `length` points from `begin`
// on. For a field, also sets the segment's interior to the longest stretch that needs no folding.
// F says where the positions come from, and D is the number of the source's axes.
template <class T, Form F, int D>
void find_bricks(const CpuJob<T>& job, const BrickLayout& layout, Segment& segment, int begin,
                 int length, int* bricks) {
  using Lanes = LanePositions<T, F, D>;
  using Real = typename Lanes::Real;
  using V = typename Lanes::V;
  const Lanes lanes(job);
  Real scale[D], shift[D], counts[D];
  for (int a = 0; a < D; ++a) {
    // The middle of a cell is far enough from a brick's face for rounding not to matter.
    scale[a] = Real{1} / static_cast<Real>(layout.cells[a]);
    shift[a] = (Real{0.5} - static_cast<Real>(layout.first_cell[a])) * scale[a];
    counts[a] = static_cast<Real>(layout.counts[a]);
  }
  const Segment copy = segment;  // cannot alias the stores
  int unmoved_from = 0, longest_from = 0, longest = 0;
  const Real limit = static_cast<Real>(layout.brick_count);
  for (int i = 0; i < length; i += Lanes::kCount) {
    V x[D], brick{};
    if (!lanes.at(copy, begin + i, x)) {
      unmoved_from = i + Lanes::kCount;
    } else if (Lanes::kIsField && i + Lanes::kCount - unmoved_from > longest) {
      longest = i + Lanes::kCount - unmoved_from;
      longest_from = unmoved_from;
    }
    for (int a = 0; a < D; ++a) {
      brick = brick * counts[a] + Floor<V>::of(split_cell(x[a]).cell * scale[a] + shift[a]);
    }
    brick = brick >= 0 && brick < limit ? brick : broadcast<V>(Real{kOutside});
    store(bricks + i, __builtin_convertvector(brick, Vec<int, Lanes::kCount>));
  }
  if constexpr (Lanes::kIsField) {
    segment.interior_begin = begin + longest_from;
    segment.interior_end = begin + longest_from + longest;
  }
}

}  // namespace

// Chooses the loop for the job's positions, and prepares a row of `cval` in the output's type.
template <class T>
RunSorter<T>::RunSorter(const CpuJob<T>& job, const BrickLayout& layout)
    : job_(job),
      layout_(layout),
      crossings_(job, layout),
      found_(new FoundRun[std::min<Int64>(job.count, tuning::kPartPoints)]),
      group_of_brick_(layout.brick_count, -1) {
  find_bricks_ = with_form_and_ndim(
      job, [](auto form, auto ndim) { return &find_bricks<T, static_cast<Form>(form()), ndim()>; });
  const int size = element_bytes(job.output.dtype);
  fill_pattern_.resize(tuning::kSegmentPoints * size);
  write(fill_pattern_.data(), job.output.dtype, job.source.cval);
  for (std::size_t done = size; done < fill_pattern_.size(); done *= 2) {
    std::memcpy(&fill_pattern_[done], fill_pattern_.data(), done);
  }
}

// Returns the number of parts in the job's output.
template <class T>
Int64 RunSorter<T>::part_count(const CpuJob<T>& job) {
  const Segmentation segmentation(job);
  return divide_up(segmentation.count, segmentation.per_part);
}

// Returns the runs of one part, grouped by brick. Its points outside the source get `cval` instead,
// if job.fills is set.
template <class T>
Part RunSorter<T>::sort(Int64 part_number) {
  const Segmentation cut(job_);
  const Int64 first = part_number * cut.per_part;
  const int outer = job_.output_ndim - 1;
  const bool traced = crossings_.applies();
  Part part;
  part.segments.resize(std::min(cut.per_part, cut.count - first));
  found_count_ = 0;
  for (int number = 0; number < static_cast<int>(part.segments.size()); ++number) {
    Segment& segment = part.segments[number];
    const Int64 row = (first + number) / cut.per_row;
    const Int64 column = (first + number) % cut.per_row * tuning::kSegmentPoints;
    segment.flat = row * cut.row_length + column;
    if (job_.positions.has_matrix) {
      Int64 index[kMaxAxes];
      unravel(row, job_.output.shape, outer, index);
      segment.column = static_cast<double>(column) + job_.positions.origin[outer];
      for (int a = 0; a <= layout_.ndim; ++a) {
        segment.row[a] = apply_row(job_.positions, a, index, outer);
      }
    }
    const Int64 length = std::min<Int64>(tuning::kSegmentPoints, cut.row_length - column);
    if (traced) {
      trace_segment(segment, number, static_cast<int>(length));
    } else {
      scan_stretch(segment, number, 0, static_cast<int>(length));
    }
  }
  group_by_brick(part);
  return part;
}

// Records that points [begin, end) of a segment fall in this brick.
template <class T>
inline void RunSorter<T>::add_run(int brick, int segment_number, int begin, int end) {
  using Short = std::uint16_t;
  found_[found_count_++] = {brick, {Short(segment_number), Short(begin), Short(end - begin)}};
}

// Finds the runs of an affine segment from where it crosses the bricks' faces, and scans only what
// lies outside the source. `length` is the segment's number of points.
template <class T>
void RunSorter<T>::trace_segment(Segment& segment, int segment_number, int length) {
  crossings_.find_interior(segment, length);
  // Fills points [begin, end) with `cval` in the constant mode, and otherwise scans them.
  const auto exterior = [&](int begin, int end) {
    if (begin == end) return;
    cuts_off(job_.source.mode) ? fill(segment.flat + begin, end - begin)
                               : scan_stretch(segment, segment_number, begin, end);
  };
  exterior(0, segment.interior_begin);
  crossings_.for_each_run(
      segment, [&](int brick, int begin, int end) { add_run(brick, segment_number, begin, end); });
  exterior(segment.interior_end, length);
}

// Finds the runs among a segment's points [first, last), from the brick of every point.
template <class T>
void RunSorter<T>::scan_stretch(Segment& segment, int segment_number, int first, int last) {
  constexpr int L = kLanes<int>, kWord = 64;
  const int length = last - first;
  alignas(kCacheLine) int bricks[tuning::kSegmentPoints + 2 * kWord];
  find_bricks_(job_, layout_, segment, first, length, bricks);
  // A value that no point has ends the last run, and no run after it.
  for (int i = 0; i <= kWord; i += L) store(bricks + length + i, broadcast<Vec<int>>(kOutside - 1));
  int start = 0;
  for (int word = 0; word < length; word += kWord) {
    UInt64 ends = 0;
    for (int i = 0; i < kWord; i += L) {
      const int* at = bricks + word + i;
      ends |= UInt64{lane_bits(load<Vec<int>>(at) != load<Vec<int>>(at + 1))} << i;
    }
    for (; ends; ends &= ends - 1) {
      const int end = word + __builtin_ctzll(ends) + 1;
      if (bricks[start] == kOutside) {
        fill(segment.flat + first + start, end - start);
      } else {
        add_run(bricks[start], segment_number, first + start, first + end);
      }
      start = end;
    }
  }
}

// Writes `cval` to all channels of `length` output points from number `flat` on.
template <class T>
void RunSorter<T>::fill(Int64 flat, int length) {
  if (!job_.fills) return;
  const auto& output = job_.output;
  const Int64 size = fill_pattern_.size() / tuning::kSegmentPoints, channels = job_.source.channels;
  // Writes `cval` to `elements` adjacent elements, from `to` on.
  const auto repeat = [&](char* to, Int64 elements) {
    for (; elements > 0; elements -= tuning::kSegmentPoints, to += fill_pattern_.size()) {
      copy_bytes(to, fill_pattern_.data(),
                 std::min<Int64>(elements, tuning::kSegmentPoints) * size);
    }
  };
  char* to = output.data + flat * output.stride;
  if (output.stride == size) {
    for (Int64 c = 0; c < channels; ++c) repeat(to + c * output.channel_stride, length);
  } else if (output.channel_stride == size && output.stride == size * channels) {
    repeat(to, length * channels);
  } else {
    for (int i = 0; i < length; ++i) fill_channels(job_, to + i * output.stride);
  }
}

// Fills the part's runs and groups from the runs that were found, by a counting sort that touches
// only the bricks of this part.
template <class T>
void RunSorter<T>::group_by_brick(Part& part) {
  for (int i = 0; i < found_count_; ++i) {
    int& group = group_of_brick_[found_[i].brick];
    if (group < 0) {
      group = static_cast<int>(part.groups.size());
      part.groups.push_back({part.segments.data(), nullptr, found_[i].brick, 0, 0});
    }
    ++part.groups[group].run_count;
    part.groups[group].points += found_[i].run.length;
  }
  part.groups.shrink_to_fit();
  part.runs.resize(found_count_);
  int next = 0;
  for (RunGroup& group : part.groups) {
    group.runs = part.runs.data() + next;
    group_of_brick_[group.brick] = next;  // from here on: where the brick's next run goes
    next += group.run_count;
  }
  for (int i = 0; i < found_count_; ++i)
    part.runs[group_of_brick_[found_[i].brick]++] = found_[i].run;
  for (const RunGroup& group : part.groups) group_of_brick_[group.brick] = -1;
}

template class RunSorter<float>;
template class RunSorter<double>;

}  // namespace gh::cpu
