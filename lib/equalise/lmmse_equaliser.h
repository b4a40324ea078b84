#pragma once

#include "equalise/beam_window.h"
#include "equalise/soft_symbols.h"
#include "waveform/zak.h"

namespace otfsod {

// Turbo equalisation of any number of branches and beams, on the radio's samples. For each frame:
//   beam      holds the samples that the frame reaches in one beam, and its channel (BeamWindow);
//   equalise  takes the prior means out of them, weighs what is left by its noise (NoiseProfile,
//             Whitener), and solves for the symbols (LmmseSolver);
//   feed_back makes new means from the decoder's LLRs (SoftSymbols), and track learns from them.
// The beams' noises are taken to be independent.
class LmmseEqualiser {
 public:
  static constexpr size_t kMostBeams = 8;

  LmmseEqualiser(const FrameShape& shape, int samples_per_symbol);
  LmmseEqualiser(const LmmseEqualiser&) = delete;

  // The first `beams` must then each begin the frame too. The strongest comes first.
  void begin_frame(size_t beams);
  BeamWindow& beam(size_t index);

  // So many frames after this one are unknowns too, of which `padded` are known to be data frames.
  void set_later_frames(int count, int padded) { solver_.set_later_frames(count, padded); }

  // From an M by N frame that has nothing else in it.
  void set_pilots(const cfloat* symbols);

  // With margin to spare, pass the noise that is `enough` for the decoder, and otherwise 0. The
  // solver then stops early, and the pilots take off a common phase in place of the tracker.
  void equalise(double tolerance, double enough);
  void feed_back(const float* prior_llrs);

  // Takes M by N symbols, or a training frame's period, for the frame's signal until the next
  // equalisation or feedback.
  void assume(const cfloat* symbols);
  void assume_training(const cfloat* period);

  // If the paths were out by under the `negligible` share, the rest of the frame does not follow.
  void track(Tracker::Evidence evidence, double negligible);

  const FrameShape& shape() const { return shape_; }

  SoftSymbols soft;
  // Paths that are whole blocks apart, at one Doppler, do not mix the symbols. They add up or
  // cancel column by column, so there is nothing for a prior to take out.
  bool columns_differ = false;

 private:
  void set_signal(const cfloat* symbols);

  FrameShape shape_;
  int samples_per_symbol_;
  FrameSignal signal_;
  bool assumed_ = false;
  std::deque<BeamWindow> beams_;
  size_t beams_in_use_ = 1;
  std::vector<LmmseSolver::Input> inputs_;
  LmmseSolver solver_;
  PilotProbe pilots_;
  Zak zak_;
  Buffer<cfloat> frame_;  // scratch
};

}  // namespace otfsod
