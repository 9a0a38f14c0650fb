// The pool of threads that help with a Team's loops (team.h). They start when a loop first needs
// them, and sleep in between.
//
// Any number of loops may run at once, from any threads and within each other: the pool grows until
// each can have its helpers. Before a fork the idle threads end, and the child starts a new pool.
#pragma once

#include <atomic>
#include <cfenv>
#include <chrono>
#include <functional>

namespace gh::cpu {

// An invitation to help with a loop. Its owner works too, and never waits for a helper to arrive.
class Invitation {
 public:
  // Up to `helpers` threads will each call `work` once, with a number from 1 on. It must not throw,
  // and must outlive the invitation.
  Invitation(int helpers, const std::function<void(int)>& work);
  Invitation(const Invitation&) = delete;

  // Lets no further helper start.
  void withdraw();

  // Waits up to `longest`, and returns whether all helpers that started have finished. The owner
  // must withdraw the invitation, and see them finish, before it destroys it.
  bool wait_for(std::chrono::milliseconds longest);

 private:
  friend class Pool;

  const std::function<void(int)>& work_;
  const int places_;
  int arrived_ = 0;
  std::atomic<int> working_{0};
  std::fenv_t arithmetic_;  // the owner's: whether it flushes subnormal numbers changes results
};

}  // namespace gh::cpu
