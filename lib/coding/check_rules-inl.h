// The messages that parity checks send to their bits. Include after <hwy/foreach_target.h>.
//
// A check tells each bit the [+] of its other inputs. That has the product of their signs, and for
// sizes a and b the size min(a, b) + f(a + b) - f(|a - b|), with f(x) = ln(1 + exp(-x)).
#if defined(OTFSOD_CHECK_RULES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_CHECK_RULES_INL_H
#undef OTFSOD_CHECK_RULES_INL_H
#else
#define OTFSOD_CHECK_RULES_INL_H
#endif

#include <hwy/highway.h>

#include "coding/belief_propagation.h"

// Unrolled early, the arrays of a group of checks stay in registers.
#define OTFSOD_UNROLLED _Pragma("GCC unroll 8")

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<int8_t, LayerPlan::kMaxWidth> kSoft;
constexpr hn::CappedTag<uint8_t, LayerPlan::kMaxWidth> kSizes;
using Soft = hn::Vec<decltype(kSoft)>;
using Size = hn::Vec<decltype(kSizes)>;
constexpr int kWidth = hn::MaxLanes(kSoft);

// LLRs of 14 and 8. Low rates need large messages to free a few stubborn bits. With the approximate
// rule, 10 lets such bits overturn the saturated posteriors round them, and 5 raises the threshold.
constexpr uint8_t kMaxExactMessage = 84, kMaxMessage = 48;

// f, rounded to soft bits.
alignas(16) constexpr uint8_t kCorrections[] = {4, 4, 3, 3, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 0};
// The line of slope -1/2 that stands in for them. 4 or 6 would cost about 0.1 dB at rate 1/2.
constexpr uint8_t kLineAtZero = 5;
static_assert(kStepsPerLlr == 6);

HWY_INLINE Size size_of(Soft x) { return hn::BitCast(kSizes, hn::Abs(x)); }
HWY_INLINE Size capped(Size size, uint8_t most) { return hn::Min(size, hn::Set(kSizes, most)); }
HWY_INLINE Soft times_sign(Soft x, Soft sign) {
  return hn::IfNegativeThenElse(sign, hn::Neg(x), x);
}
HWY_INLINE Soft with_sign(Size size, Soft sign) {
  return times_sign(hn::BitCast(kSoft, size), sign);
}

// Moves one term of a sum to `wanted`, or as far as the sum can go.
HWY_INLINE void replace_term(Soft& sum, Soft& term, Soft wanted) {
  const Soft others = hn::Sub(sum, term);  // may wrap round, and wraps back
  sum = hn::SaturatedAdd(sum, hn::SaturatedSub(wanted, term));
  term = hn::Sub(sum, others);
}

HWY_INLINE Size correction(Size x) {
  const Size index = hn::Min(x, hn::Set(kSizes, sizeof kCorrections - 1));
#if HWY_TARGET == HWY_SCALAR
  return hn::Set(kSizes, kCorrections[hn::GetLane(index)]);
#else
  return hn::TableLookupBytes(hn::LoadDup128(kSizes, kCorrections), index);
#endif
}

HWY_INLINE Size box_plus(Size a, Size b) {
  const Size low = hn::Min(a, b), gap = hn::Sub(hn::Max(a, b), low);
  return hn::SaturatedSub(hn::Add(low, correction(hn::Add(a, b))), correction(gap));
}

// Without f(a + b), which is small unless both are, and with a straight line for f(|a - b|).
HWY_INLINE Size rough_box_plus(Size a, Size b) {
  const Size line = hn::SaturatedSub(hn::AverageRound(a, b), hn::Set(kSizes, kLineAtZero));
  return hn::Min(hn::Min(a, b), line);
}

// kCount vectors of one layer's checks. A [+] waits on the one before, so they go side by side.
template <int kCount>
struct CheckGroup {
  static constexpr int kChecks = kCount * kWidth;

  // Of edge e in vector i.
  HWY_INLINE Soft last_posterior(int e, int i) const {
    const int z = i * kWidth;
    const int from = edges[z / LayerPlan::kChunk * degree + e].from + z % LayerPlan::kChunk;
    return hn::LoadU(kSoft, posteriors + from);
  }

  HWY_INLINE Soft last_message(int e, int i) const {
    return hn::Load(kSoft, last_messages + e * kChecks + i * kWidth);
  }

  // A check's input is its bit's posterior without its own last message.
  HWY_INLINE Soft receive(int e, int i) const {
    const Soft x = hn::SaturatedSub(last_posterior(e, i), last_message(e, i));
    hn::Store(x, kSoft, inputs + e * kChecks + i * kWidth);
    return x;
  }

  HWY_INLINE Soft input(int e, int i) const {
    return hn::Load(kSoft, inputs + e * kChecks + i * kWidth);
  }

  HWY_INLINE void send(int to, int e, int i, Soft x, Soft message) const {
    const Soft posterior = hn::SaturatedAdd(x, message);
    hn::Store(posterior, kSoft, posteriors + to + i * kWidth);
    // Only what a saturated posterior took in may be taken out again.
    hn::Store(hn::Sub(posterior, x), kSoft, messages + e * kChecks + i * kWidth);
  }

  // The same, but without `send`'s loss where the input saturated. At low rates many messages
  // oppose a sure bit, and that loss would wear it away until the block is wrecked.
  HWY_INLINE void send_exactly(int to, int e, int i, Soft message) const {
    Soft posterior = last_posterior(e, i), term = last_message(e, i);
    replace_term(posterior, term, message);
    hn::Store(posterior, kSoft, posteriors + to + i * kWidth);
    hn::Store(term, kSoft, messages + e * kChecks + i * kWidth);
  }

  const LayerPlan::Edge* edges;
  int degree;
  int sends;  // to this many of the first edges
  int8_t* posteriors;
  int8_t* inputs;
  int8_t* messages;
  const int8_t* last_messages;
};

// Both rules leave the product of the inputs' signs in `parity`.

// Each bit is sent the [+] of the inputs before it and of those after it.
template <int kCount>
HWY_INLINE void exact_rule(const CheckGroup<kCount>& group, Soft* parity) {
  const int last = group.degree - 1;
  Size before[LdpcGraph::kMaxDegree][kCount], run[kCount];
  OTFSOD_UNROLLED
  for (int i = 0; i < kCount; ++i) {
    parity[i] = group.receive(0, i);
    run[i] = capped(size_of(parity[i]), kMaxExactMessage);
  }
  for (int e = 1; e < last; ++e) {
    OTFSOD_UNROLLED
    for (int i = 0; i < kCount; ++i) {
      const Soft x = group.receive(e, i);
      parity[i] = hn::Xor(parity[i], x);
      before[e][i] = run[i];
      run[i] = box_plus(run[i], size_of(x));
    }
  }
  OTFSOD_UNROLLED
  for (int i = 0, to = group.edges[last].to; i < kCount; ++i) {
    const Soft x = group.receive(last, i);
    if (group.sends > last) group.send_exactly(to, last, i, with_sign(run[i], parity[i]));
    parity[i] = hn::Xor(parity[i], x);
    run[i] = capped(size_of(x), kMaxExactMessage);
  }
  for (int e = last - 1; e > 0; --e) {
    OTFSOD_UNROLLED
    for (int i = 0, to = group.edges[e].to; i < kCount; ++i) {
      const Soft x = group.input(e, i);
      group.send_exactly(to, e, i,
                         with_sign(box_plus(before[e][i], run[i]), hn::Xor(parity[i], x)));
      run[i] = box_plus(run[i], size_of(x));
    }
  }
  OTFSOD_UNROLLED
  for (int i = 0, to = group.edges[0].to; i < kCount; ++i) {
    const Soft x = group.input(0, i);
    group.send_exactly(to, 0, i, with_sign(run[i], hn::Xor(parity[i], x)));
  }
}

// The least sure bit is sent the [+] of the other inputs, and the others that of all of them:
// the rule known as approximate min*.
template <int kCount>
HWY_INLINE void approximate_rule(const CheckGroup<kCount>& group, Soft* parity) {
  Size least[kCount], rest[kCount];
  OTFSOD_UNROLLED
  for (int i = 0; i < kCount; ++i) {
    const Soft first = group.receive(0, i), second = group.receive(1, i);
    parity[i] = hn::Xor(first, second);
    least[i] = hn::Min(size_of(first), size_of(second));
    rest[i] = capped(hn::Max(size_of(first), size_of(second)), kMaxMessage);
  }
  int e = 2;
  // Of two inputs and the least so far, the surest adds little, and is left out.
  for (; e + 1 < group.degree; e += 2) {
    OTFSOD_UNROLLED
    for (int i = 0; i < kCount; ++i) {
      const Soft x = group.receive(e, i), y = group.receive(e + 1, i);
      parity[i] = hn::Xor(parity[i], hn::Xor(x, y));
      const Size low = hn::Min(size_of(x), size_of(y)), high = hn::Max(size_of(x), size_of(y));
      rest[i] = rough_box_plus(rest[i], hn::Min(high, hn::Max(least[i], low)));
      least[i] = hn::Min(least[i], low);
    }
  }
  if (e < group.degree) {
    OTFSOD_UNROLLED
    for (int i = 0; i < kCount; ++i) {
      const Soft x = group.receive(e, i);
      parity[i] = hn::Xor(parity[i], x);
      rest[i] = rough_box_plus(rest[i], hn::Max(least[i], size_of(x)));
      least[i] = hn::Min(least[i], size_of(x));
    }
  }
  Soft to_least[kCount], to_others[kCount];
  OTFSOD_UNROLLED
  for (int i = 0; i < kCount; ++i) {
    to_least[i] = with_sign(rest[i], parity[i]);
    // A rough one here makes the extrinsic LLRs of weak blocks depend on their own noise.
    to_others[i] = with_sign(box_plus(rest[i], least[i]), parity[i]);
  }
  for (int e = 0; e < group.sends; ++e) {
    OTFSOD_UNROLLED
    for (int i = 0, to = group.edges[e].to; i < kCount; ++i) {
      const Soft x = group.input(e, i);
      const auto is_least = hn::RebindMask(kSoft, hn::Eq(size_of(x), least[i]));
      group.send(to, e, i, x, times_sign(hn::IfThenElse(is_least, to_least[i], to_others[i]), x));
    }
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
