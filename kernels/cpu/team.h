// The threads of one call. They start with each loop and end with it, so that nothing is shared
// between calls and nothing is left behind to break a forked child.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <thread>

#include "../core/scalar.h"

namespace gh::cpu {

class Team {
 public:
  // `check_signals` runs on the calling thread now and then, and throws to stop the work.
  Team(int workers, void (*check_signals)()) : workers_(workers), check_signals_(check_signals) {}

  // For a task of `outer` that runs loops of its own, on its one thread.
  static Team within(Team& outer) { return Team(outer, Nested{}); }

  int workers() const { return workers_; }

  // Lowers the number of workers until their scratch fits in tuning::kTeamScratchBytes.
  void limit_scratch(Int64 bytes_per_worker);

  // Calls `task(number, worker)` for each number below `count`, and rethrows the first exception.
  void run(Int64 count, const std::function<void(Int64, int)>& task);

  // Calls `task(begin, end)` on pieces of [0, count), sized by the cost of one item.
  void run_ranges(Int64 count, double cycles_each, const std::function<void(Int64, Int64)>& task);

  // Throws if the work is to stop. Long tasks call it.
  void checkpoint();

 private:
  struct Nested {};
  Team(Team& outer, Nested) : workers_(1), check_signals_(nullptr), outer_(&outer) {}

  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kSignalInterval{50};

  int workers_;
  void (*check_signals_)();
  Team* outer_ = nullptr;
  std::atomic<bool> stopping_{false};
  std::thread::id caller_ = std::this_thread::get_id();
  Clock::time_point last_check_ = Clock::now();
};

}  // namespace gh::cpu
