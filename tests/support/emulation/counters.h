// Counts a launch's accesses to device memory, and its threads' steps from mark to mark.
// The compiler's address sanitizer calls the functions at the end, in place of its own.
#pragma once

#include <stdlib.h>

#define UNCOUNTED __attribute__((no_sanitize("kernel-address")))

namespace emulation {

constexpr int kMarks = 16, kMostRanges = 8192, kRead = 1, kWritten = 2;
static struct {
  unsigned long start, end;
  unsigned char* uses;  // of each byte
} ranges[kMostRanges];
static int range_count, last_mark[1024];
static long long totals[3 + kMarks * kMarks];  // loads, stores, bytes, steps

// The ends of this library, which holds the threads' stacks and the static shared memory.
extern "C" __attribute__((visibility("hidden"))) char __ehdr_start, _end;

UNCOUNTED static void count_access(unsigned long address, unsigned long size, int use) {
  if (address >= (unsigned long)&__ehdr_start && address < (unsigned long)&_end) return;
  int low = 0, high = range_count;  // the ranges are in order
  while (high - low > 1) (address < ranges[(low + high) / 2].start ? high : low) = (low + high) / 2;
  if (address < ranges[low].start || address >= ranges[low].end) return;
  ++totals[use == kWritten];
  for (unsigned char* byte = ranges[low].uses + (address - ranges[low].start); size--; ++byte) {
    totals[2] += !(*byte & use);
    *byte |= use;
  }
}

UNCOUNTED __attribute__((noinline)) static void mark(int number) {
  ++totals[3 + last_mark[threadIdx.x] * kMarks + number];
  last_mark[threadIdx.x] = number;
}

extern "C" UNCOUNTED void start_counting(const unsigned long* bounds, int count) {
  if (count > kMostRanges) abort();
  for (long long& total : totals) total = 0;
  for (range_count = 0; range_count < count; ++range_count, bounds += 2) {
    ranges[range_count] = {bounds[0], bounds[1], (unsigned char*)calloc(bounds[1] - bounds[0], 1)};
  }
}

extern "C" UNCOUNTED void stop_counting(long long* to) {
  while (range_count) free(ranges[--range_count].uses);
  for (long long total : totals) *to++ = total;
}

#define COUNT_ACCESSES(name, ...)                                                       \
  extern "C" UNCOUNTED void __asan_load##name##_noabort(unsigned long at, long size) {  \
    count_access(at, __VA_ARGS__, kRead);                                               \
  }                                                                                     \
  extern "C" UNCOUNTED void __asan_store##name##_noabort(unsigned long at, long size) { \
    count_access(at, __VA_ARGS__, kWritten);                                            \
  }
COUNT_ACCESSES(1, 1)
COUNT_ACCESSES(2, 2)
COUNT_ACCESSES(4, 4)
COUNT_ACCESSES(8, 8)
COUNT_ACCESSES(16, 16)
COUNT_ACCESSES(N, size)
extern "C" void __asan_handle_no_return() {}

}  // namespace emulation
