// Turning run-time integers into compile-time ones, with which a kernel picks a specialised loop.
#pragma once

#include <type_traits>

namespace gh::cpu {

template <int Value>
using Constant = std::integral_constant<int, Value>;

// Calls `action` with `value`, which lies in [Low, High], as a Constant, and returns its result.
template <int Low, int High, class Action>
auto with_constant(int value, Action action) {
  if constexpr (Low < High) {
    if (value > Low) return with_constant<Low + 1, High>(value, action);
  }
  return action(Constant<Low>{});
}

}  // namespace gh::cpu
