// Loops from several threads at once, within each other, and stopped by exceptions.
#include <cstdio>
#include <numeric>
#include <stdexcept>

#include "../../kernels/cpu/team.h"

using gh::Int64;
using gh::cpu::Team;

// The sums are plain memory, so ThreadSanitizer tells if two threads share a worker's number.
bool sums_right(int workers, Int64 count) {
  Team team(workers, [] {});
  std::vector<Int64> sums(workers);
  team.run(count, [&](Int64 number, int worker) {
    Int64 inner[3] = {};
    Team::within(team, 3).run(5, [&](Int64, int helper) { inner[helper] += number; });
    sums[worker] += inner[0] + inner[1] + inner[2];
  });
  return std::accumulate(sums.begin(), sums.end(), Int64{0}) == 5 * count * (count - 1) / 2;
}

bool passes_on_failure(int workers) {
  try {
    Team(workers, [] {}).run(40, [](Int64 number, int) {
      if (number % 13 == 7) throw std::runtime_error("wanted");
    });
  } catch (const std::runtime_error&) {
    return true;
  }
  return false;
}

int main() {
  std::atomic<int> failures{0};
  std::vector<std::thread> callers;
  for (int caller = 0; caller < 4; ++caller) {
    callers.emplace_back([&, caller] {
      for (int round = 0; round < 150; ++round) {
        const int workers = 1 + (round + caller) % 9;
        failures += !sums_right(workers, round % 30) + !passes_on_failure(workers);
      }
    });
  }
  for (std::thread& caller : callers) caller.join();
  std::printf("%d loops went wrong\n", failures.load());
  return failures != 0;
}
