#include "coding/rate_matcher.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/rate_matcher.cc"
#include <hwy/foreach_target.h>

#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

using Run = RateMatcher::Run;
constexpr int kRunBits = RateMatcher::kRunBits;

HWY_INLINE Vec inverted(Vec llrs, const uint8_t* flags) {
  const hn::RebindToUnsigned<Floats> words;
  const auto wide = hn::PromoteTo(words, hn::LoadU(hn::Rebind<uint8_t, Floats>(), flags));
  return hn::Xor(llrs, hn::BitCast(kFloats, hn::ShiftLeft<31>(wide)));
}

template <int kLevels>
void combine_levels(const std::vector<Run>& runs, bool add, const float* row, float* codeword) {
  for (const Run *run = runs.data(), *end = run + runs.size(); run < end;
       run += kLevels, row += kLevels * kRunBits) {
    for (int i = 0; i < kRunBits; i += kLanes) {
      Vec levels[kLevels];
      load_levels<kLevels>(row, i, levels);
      for (int l = 0; l < kLevels; ++l) {
        float* sum = codeword + run[l].source + i;
        const Vec llrs = inverted(levels[l], run[l].inverted + i);
        store(add ? hn::Add(load(sum), llrs) : llrs, sum);
      }
    }
  }
}

template <int kLevels>
void spread_levels(const std::vector<Run>& runs, const float* codeword, float* row) {
  for (const Run *run = runs.data(), *end = run + runs.size(); run < end;
       run += kLevels, row += kLevels * kRunBits) {
    for (int i = 0; i < kRunBits; i += kLanes) {
      Vec levels[kLevels];
      for (int l = 0; l < kLevels; ++l) {
        levels[l] = inverted(load(codeword + run[l].source + i), run[l].inverted + i);
      }
      store_levels<kLevels>(levels, i, row);
    }
  }
}

// Chooses among 2^kLevels amplitudes by a bit of each level, the first most significant.
template <int kLevels>
HWY_INLINE Vec amplitude(const Vec* amplitudes, const Run* run, const uint8_t* codeword, int i) {
  if constexpr (kLevels == 0) {
    return *amplitudes;
  } else {
    const hn::Rebind<uint8_t, Floats> bytes;
    const hn::RebindToUnsigned<Floats> words;
    const auto bits =
        hn::Xor(hn::LoadU(bytes, codeword + run->source + i), hn::LoadU(bytes, run->inverted + i));
    const auto is_zero =
        hn::RebindMask(kFloats, hn::Eq(hn::PromoteTo(words, bits), hn::Zero(words)));
    constexpr int kRest = kLevels - 1;
    return hn::IfThenElse(is_zero, amplitude<kRest>(amplitudes, run + 1, codeword, i),
                          amplitude<kRest>(amplitudes + (1 << kRest), run + 1, codeword, i));
  }
}

template <int kLevels>
void map_levels(const std::vector<Run>& runs, const uint8_t* codeword, const float* axis,
                float* row) {
  Vec amplitudes[1 << kLevels];
  for (int i = 0; i < 1 << kLevels; ++i) amplitudes[i] = splat(axis[i]);
  for (const Run *run = runs.data(), *end = run + runs.size(); run < end;
       run += kLevels, row += kRunBits) {
    for (int i = 0; i < kRunBits; i += kLanes) {
      store(amplitude<kLevels>(amplitudes, run, codeword, i), row + i);
    }
  }
}

void map_runs(const std::vector<Run>& runs, int width, const uint8_t* codeword, const float* axis,
              cfloat* row) {
  constexpr std::array kByLevels = {map_levels<1>, map_levels<2>, map_levels<3>};
  kByLevels[width / 2 - 1](runs, codeword, axis, reinterpret_cast<float*>(row));
}

void combine_runs(const std::vector<Run>& runs, int width, bool add, const float* row,
                  float* codeword) {
  constexpr std::array kByLevels = {combine_levels<1>, combine_levels<2>, combine_levels<3>};
  kByLevels[width / 2 - 1](runs, add, row, codeword);
}

void spread_runs(const std::vector<Run>& runs, int width, const float* codeword, float* row) {
  constexpr std::array kByLevels = {spread_levels<1>, spread_levels<2>, spread_levels<3>};
  kByLevels[width / 2 - 1](runs, codeword, row);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(map_runs);
HWY_EXPORT(combine_runs);
HWY_EXPORT(spread_runs);

inline float descrambled(float llr, uint32_t slot) {
  uint32_t bits;
  std::memcpy(&bits, &llr, sizeof bits);
  bits ^= slot << 31;
  std::memcpy(&llr, &bits, sizeof bits);
  return llr;
}

inline void map_row(const uint8_t* codeword, const uint32_t* slot, size_t count,
                    const cfloat* points, int width, cfloat* symbols) {
  for (size_t i = 0; i < count; ++i) {
    unsigned label = 0;
    for (int b = 0; b < width; ++b, ++slot)
      label = label << 1 | (codeword[*slot / 2] ^ (*slot & 1));
    symbols[i] = points[label];
  }
}

// In square QAM a label's places choose the real and the imaginary part by turns, from one `axis`.
bool find_axis(const cfloat* points, int width, float* axis) {
  if (width % 2 != 0 || width > RateMatcher::kMaxRunWidth) return false;
  const auto part = [&](int label) { return (label & 1) | (label >> 1 & 2) | (label >> 2 & 4); };
  for (int label = 0; label < 1 << width; ++label) axis[part(label)] = points[label].imag();
  for (int label = 0; label < 1 << width; ++label) {
    if (points[label] != cfloat(axis[part(label >> 1)], axis[part(label)])) return false;
  }
  return true;
}

}  // namespace

RateMatcher::RateMatcher(size_t codeword_bits, std::vector<uint32_t> sources,
                         const std::vector<uint8_t>& scrambler, std::vector<uint32_t> rows,
                         int width)
    : codeword_bits_(codeword_bits),
      slots_(std::move(sources)),
      rows_(std::move(rows)),
      runs_(rows_.size()),
      width_(width) {
  if (rows_.empty() || slots_.empty() || width < 1 || slots_.size() % (rows_.size() * width) != 0 ||
      scrambler.size() != slots_.size() || !std::is_sorted(rows_.begin(), rows_.end())) {
    throw std::invalid_argument("the slots must fill whole rows of symbols, in rising order");
  }
  row_slots_ = slots_.size() / rows_.size();
  std::vector<bool> sent(codeword_bits);
  for (size_t i = 0; i < slots_.size(); ++i) {
    if (slots_[i] >= codeword_bits)
      throw std::invalid_argument("a source is past the codeword's end");
    repeats_ |= sent[slots_[i]];
    sent[slots_[i]] = true;
    slots_[i] = 2 * slots_[i] + (scrambler[i] & 1);
  }
  if (width % 2 == 0 && width <= kMaxRunWidth && row_slots_ % (kRunSymbols * width) == 0)
    find_runs();
}

void RateMatcher::find_runs() {
  for (size_t row = 0; row < rows_.size(); ++row) {
    const uint32_t* slots = &slots_[row * row_slots_];
    std::vector<Run> runs;
    bool consecutive = true;
    for (size_t start = 0; start < row_slots_ && consecutive; start += kRunSymbols * width_) {
      for (size_t first = start; first < start + width_; first += 2) {
        Run run{{}, slots[first] / 2};
        for (int i = 0; i < kRunBits; ++i) {
          const uint32_t slot = slots[first + i / 2 * width_ + i % 2];
          run.inverted[i] = slot & 1;
          consecutive &= slot / 2 == run.source + i;
        }
        runs.push_back(run);
      }
    }
    if (consecutive) runs_[row] = std::move(runs);
  }
}

void RateMatcher::map(const uint8_t* codeword, const cfloat* points, cfloat* frame) const {
  const size_t count = row_slots_ / width_;
  float axis[1 << kMaxRunWidth / 2];
  const bool square = find_axis(points, width_, axis);
  for (size_t row = 0; row < rows_.size(); ++row) {
    const uint32_t* slots = &slots_[row * row_slots_];
    cfloat* symbols = frame + rows_[row] * count;
    if (square && !runs_[row].empty()) {
      HWY_DYNAMIC_DISPATCH(map_runs)(runs_[row], width_, codeword, axis, symbols);
    } else if (width_ == 2) {
      // A constant width lets the compiler unroll the commonest case.
      map_row(codeword, slots, count, points, 2, symbols);
    } else {
      map_row(codeword, slots, count, points, width_, symbols);
    }
  }
}

void RateMatcher::combine(const float* frame, float* codeword) const {
  if (repeats_) std::fill_n(codeword, codeword_bits_, 0.0f);
  for (size_t row = 0; row < rows_.size(); ++row) {
    const uint32_t* slots = &slots_[row * row_slots_];
    const float* llrs = frame + rows_[row] * row_slots_;
    if (!runs_[row].empty()) {
      HWY_DYNAMIC_DISPATCH(combine_runs)(runs_[row], width_, repeats_, llrs, codeword);
    } else if (repeats_) {
      for (size_t i = 0; i < row_slots_; ++i)
        codeword[slots[i] / 2] += descrambled(llrs[i], slots[i]);
    } else {
      for (size_t i = 0; i < row_slots_; ++i)
        codeword[slots[i] / 2] = descrambled(llrs[i], slots[i]);
    }
  }
}

void RateMatcher::spread(const float* codeword, float* frame) const {
  for (size_t row = 0; row < rows_.size(); ++row) {
    const uint32_t* slots = &slots_[row * row_slots_];
    float* llrs = frame + rows_[row] * row_slots_;
    if (!runs_[row].empty()) {
      HWY_DYNAMIC_DISPATCH(spread_runs)(runs_[row], width_, codeword, llrs);
      continue;
    }
    for (size_t i = 0; i < row_slots_; ++i) llrs[i] = descrambled(codeword[slots[i] / 2], slots[i]);
  }
}

}  // namespace otfsod
#endif
