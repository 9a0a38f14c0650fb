// What NVRTC provides, for the host compiler, and a loop over the launch grid.
#include <ucontext.h>

#define __CUDACC_RTC__ 1
#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(threads, blocks)
#define __shared__ static
#define memcpy __builtin_memcpy
#define floorf __builtin_floorf
#define floor __builtin_floor

static struct {
  unsigned x;
} threadIdx, blockIdx, gridDim;

static const char* fault;

template <class T>
static const T* checked(const T* address) {
  if (reinterpret_cast<unsigned long>(address) % sizeof(T)) fault = "misaligned address";
  return address;
}

struct float4 {
  float x, y, z, w;
  void operator=(const float4& other) { memcpy((void*)checked(this), &other, sizeof(other)); }
};

struct double2 {
  double x, y;
  void operator=(const double2& other) { memcpy((void*)checked(this), &other, sizeof(other)); }
};

template <class T>
static T __ldg(const T* address) {
  return *checked(address);
}

inline double __dmul_rn(double a, double b) { return a * b; }

inline double __longlong_as_double(long long bits) {
  double value;
  memcpy(&value, &bits, sizeof(value));
  return value;
}

// Barriers: each thread of a block is a coroutine that runs until its next __syncthreads().
namespace emulation {

constexpr unsigned kMostThreads = 1024, kStackBytes = 64 << 10;
static ucontext_t scheduler, contexts[kMostThreads];
static int waiting_at[kMostThreads];  // the line of a barrier, or 0 once the thread has returned
static void (*thread_body)();

inline void wait_at(int line) {
  waiting_at[threadIdx.x] = line;
  swapcontext(&contexts[threadIdx.x], &scheduler);
}

inline void run_block_with_barriers(unsigned threads, bool backward) {
  static char stacks[kMostThreads][kStackBytes];
  for (unsigned t = 0; t < threads; ++t) {
    getcontext(&contexts[t]);
    contexts[t].uc_stack = {stacks[t], 0, kStackBytes};
    contexts[t].uc_link = &scheduler;
    makecontext(&contexts[t], thread_body, 0);
  }
  do {
    for (unsigned i = 0; i < threads; ++i) {
      threadIdx.x = backward ? threads - 1 - i : i;
      waiting_at[threadIdx.x] = 0;
      swapcontext(&scheduler, &contexts[threadIdx.x]);
    }
    for (unsigned t = 1; t < threads; ++t) {
      if (waiting_at[t] != waiting_at[0]) fault = "the threads of a block diverge at a barrier";
    }
  } while (waiting_at[0] && !fault);
}

// Threads go forward in some blocks and backward in others, so that neither order can be relied on.
inline const char* run_grid(void (*body)(), unsigned blocks, unsigned threads, bool barriers) {
  fault = nullptr;
  thread_body = body;
  gridDim.x = blocks;
  for (blockIdx.x = 0; blockIdx.x < blocks && !fault; ++blockIdx.x) {
    const bool backward = blockIdx.x % 2;
    if (barriers) {
      run_block_with_barriers(threads, backward);
      continue;
    }
    for (unsigned i = 0; i < threads; ++i) {
      threadIdx.x = backward ? threads - 1 - i : i;
      body();
    }
  }
  return fault;
}

// A member's kind, in NumPy's letters. Pointers are the only unsigned members.
template <class T>
constexpr char kKind = T(0.5) != T(0) ? 'f' : 'i';
template <class T>
constexpr char kKind<T*> = 'u';

template <class T>
constexpr char kind_of(const T*) {
  return kKind<T>;
}

}  // namespace emulation

#define __syncthreads() emulation::wait_at(__LINE__)
