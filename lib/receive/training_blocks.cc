#include "receive/training_blocks.h"

#include <algorithm>

#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receive/training_blocks.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

void subtract_block(const float* carrier, const float* whole, const float* slope, int width,
                    cfloat gain, cfloat slope_gain, int count, cfloat* block) {
  int i = 0;
  for (; i + kLanes <= count; i += kLanes) {
    const CVec period = mul_add(splat(-gain), load(whole + i, whole + width + i),
                                mul(splat(-slope_gain), load(slope + i, slope + width + i)));
    store(mul_add(load(carrier + i, carrier + width + i), period, load(block + i)), block + i);
  }
  for (; i < count; ++i) {
    block[i] -=
        cfloat(carrier[i], carrier[width + i]) * (gain * cfloat(whole[i], whole[width + i]) +
                                                  slope_gain * cfloat(slope[i], slope[width + i]));
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(subtract_block);

void fill_carrier(double frequency, float scale, int length, Buffer<float>& carrier) {
  const int width = padded(length);
  carrier.resize(2 * width);
  tabulate_tone(scale, frequency, length, carrier.data(), &carrier[width]);
  for (int i = length; i < width; ++i) carrier[i] = carrier[width + i] = 0;
}

void cancel_blocks(const Preamble& preamble, const BlockTiming& timing, const cfloat* gains,
                   const cfloat* slopes, int count, cfloat* samples, size_t size) {
  thread_local Buffer<float> carrier;
  const int length = preamble.length;
  fill_carrier(timing.frequency, 1, length, carrier);
  for (int n = 0; n < count; ++n) {
    const double start = timing.start + n * timing.spacing, whole = std::ceil(start);
    if (gains[n] == cfloat() || !(whole > -length && whole < size)) continue;
    const int skipped = std::max(0.0, -whole), end = std::min<double>(length, size - whole);
    const cfloat rotation(phasor(timing.frequency * (whole - timing.start)));
    HWY_DYNAMIC_DISPATCH(subtract_block)
    (carrier.data() + skipped, preamble.waveform(Preamble::kWhole, whole - start) + skipped,
     preamble.waveform(Preamble::kWholeSlope, whole - start) + skipped, preamble.width,
     gains[n] * rotation, (slopes[n] + preamble.lead(whole - start) * gains[n]) * rotation,
     end - skipped, samples + long(whole) + skipped);
  }
}

}  // namespace otfsod
#endif
