// A SoapySDR driver with no hardware, and the habits that real drivers have by their source.
//
// Device arguments:
//   model=NAME    hackrf, rtlsdr, pluto, lime, bladerf or sdrplay
//   air=FOLDER    What is radiated goes to a cf32 file there, named for the true frequency and
//                 rate, and a receiver hears the file with its own. tx.json and rx.json get the
//                 settings with which each stream last ran. The second input of a Lime or a bladeRF
//                 hears the subfolder antenna1, if it has been set as the first has.
//   busy=1        No stream can be opened.
//   unplug=N      The device vanishes once a stream has moved N samples.
//   overflow=N    The receiver drops two transfers once it has given N samples. A Lime and a
//                 Pluto do not say so.
//   paced=1       A full queue makes the writer wait.
//
// So that no test depends on the computer's speed, the radio's clock stops while its queue is
// empty, and unless paced it jumps ahead when the queue is full.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>

#include <algorithm>
#include <chrono>
#include <complex>
#include <condition_variable>
#include <deque>
#include <fstream>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>

namespace {

using Sample = std::complex<float>;
using Samples = std::vector<Sample>;
using Seconds = std::chrono::duration<double>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;

struct Model {
  RangeList rates, bandwidths;
  Range frequencies, gains;
  std::string rx_antenna, tx_antenna;  // No transmitter if the second is empty.
  size_t transfer, queued_transfers;
  float full_scale;
  double first_bandwidth = 20e6;  // What the last program left.
  bool has_agc = false, starts_in_agc = false, has_clock = false;
  bool echoes_failed_tuning = false, ends_bursts = false;
  bool returns_overflows = true, gains_are_reductions = false;
  int ticks_a_sample = 1, inputs = 1;
  bool needs_narrow_filter = false;
};

RangeList only(std::initializer_list<double> megahertz) {
  RangeList values;
  for (double value : megahertz) values.emplace_back(value * 1e6, value * 1e6);
  return values;
}

Model model_named(const std::string& name) {
  Model model;
  if (name == "hackrf") {
    model = {{}, {}, {0, 7.25e9}, {0, 61}, "TX/RX", "TX/RX", 131072, 15, 127};
    for (int mhz = 1; mhz <= 20; ++mhz) model.rates.emplace_back(mhz * 1e6, mhz * 1e6);
    model.bandwidths = only({1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28});
    model.echoes_failed_tuning = true;
  } else if (name == "rtlsdr") {
    model = {{}, {{0, 8e6}}, {24e6, 1764e6}, {0, 49.6}, "RX", "", 131072, 15, 127};
    model.rates = {{225001, 300e3}, {900001, 3.2e6}};
    model.has_agc = model.has_clock = true;
    model.ticks_a_sample = 2;  // It counts bytes.
  } else if (name == "pluto") {
    model = {{{65105, 61.44e6}}, {}, {70e6, 6e9}, {0, 73}, "A_BALANCED", "A", 4096, 4, 2047};
    model.bandwidths = only({0.2, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10});
    model.first_bandwidth = 200e3;
    model.has_agc = model.starts_in_agc = model.ends_bursts = true;
    model.returns_overflows = false;
  } else if (name == "lime") {
    model = {{{1e5, 65e6}}, {{5e6, 40e6}}, {0, 3.8e9}, {-12, 61}, "LNAW",
             "BAND1",       1020,          4112,       2047};
    model.inputs = 2;
    model.has_clock = model.ends_bursts = true;
    model.returns_overflows = false;
  } else if (name == "bladerf") {
    model = {
        {{520834, 61.44e6}}, {{2e5, 56e6}}, {70e6, 6e9}, {-15, 60}, "RX", "TX", 4096, 32, 2047};
    model.inputs = 2;
    model.has_agc = model.starts_in_agc = model.has_clock = model.ends_bursts = true;
  } else if (name == "sdrplay") {
    model = {{{2e6, 10.66e6}}, {}, {1e3, 2e9}, {0, 48}, "RX", "", 65536, 8, 8191};
    model.bandwidths = only({0.2, 0.3, 0.6, 1.536, 5, 6, 7, 8});
    model.has_agc = model.starts_in_agc = model.gains_are_reductions = true;
    model.needs_narrow_filter = true;
  } else {
    throw std::runtime_error("no model is called " + name);
  }
  return model;
}

// One direction's settings, and what they do to the signal.
struct Chain {
  double rate = 1e6, frequency = 900e6, reported_frequency = 900e6, bandwidth = 0, gain = 0;
  bool agc = false;
  size_t moved = 0;

  std::string air_file(const std::string& folder) const {
    return folder + "/" + std::to_string(std::llround(frequency)) + "Hz-" +
           std::to_string(std::llround(rate)) + "Sps.cf32";
  }

  // A filter that is too narrow is a moving average; then the converter rounds and clips.
  void distort(Samples& samples, float full_scale) const {
    const size_t taps = std::max(1.0, rate / bandwidth);
    const auto convert = [&](float x) {
      return std::round(std::clamp(x / taps, -1.0f, 1.0f) * full_scale) / full_scale;
    };
    for (size_t i = 0; i < samples.size(); ++i) {
      Sample sum = samples[i];
      for (size_t j = i + 1; j < std::min(i + taps, samples.size()); ++j) sum += samples[j];
      if (sum != Sample()) samples[i] = {convert(sum.real()), convert(sum.imag())};
    }
  }
};

class PretendRadio : public SoapySDR::Device {
 public:
  explicit PretendRadio(const Kwargs& arguments)
      : arguments_(arguments), model_(model_named(arguments.at("model"))) {
    rx_.bandwidth = tx_.bandwidth = model_.first_bandwidth;
    rx_.agc = model_.starts_in_agc;
    second_ = rx_;
  }

  size_t getNumChannels(int direction) const override {
    return direction == SOAPY_SDR_RX ? model_.inputs : !antenna(direction).empty();
  }
  std::vector<std::string> listAntennas(int direction, size_t) const override {
    return {antenna(direction)};
  }

  RangeList getSampleRateRange(int, size_t) const override { return model_.rates; }
  void setSampleRate(int direction, size_t channel, double rate) override {
    chain(direction, channel).rate = rate;
  }
  double getSampleRate(int direction, size_t) const override { return chain(direction).rate; }

  RangeList getBandwidthRange(int, size_t) const override { return model_.bandwidths; }
  void setBandwidth(int direction, size_t channel, double bandwidth) override {
    chain(direction, channel).bandwidth =
        std::max({bandwidth, model_.bandwidths[0].minimum(), 200e3});
  }

  std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
  RangeList getFrequencyRange(int, size_t, const std::string&) const override {
    return {model_.frequencies};
  }
  void setFrequency(int direction, size_t channel, const std::string&, double wanted,
                    const Kwargs&) override {
    Chain& tuned = chain(direction, channel);
    if (wanted >= model_.frequencies.minimum() && wanted <= model_.frequencies.maximum()) {
      tuned.frequency = wanted;
    }
    tuned.reported_frequency = model_.echoes_failed_tuning ? wanted : tuned.frequency;
  }
  double getFrequency(int direction, size_t, const std::string&) const override {
    return chain(direction).reported_frequency;
  }

  bool hasHardwareTime(const std::string&) const override { return model_.has_clock; }

  std::vector<std::string> listGains(int, size_t) const override {
    if (model_.gains_are_reductions) return {"IFGR", "RFGR"};
    return {"LNA"};
  }
  Range getGainRange(int, size_t) const override { return model_.gains; }
  bool hasGainMode(int direction, size_t) const override {
    return direction == SOAPY_SDR_RX && model_.has_agc;
  }
  void setGainMode(int direction, size_t channel, bool agc) override {
    chain(direction, channel).agc = agc;
  }
  void setGain(int direction, size_t channel, double gain) override {
    if (model_.gains_are_reductions) gain = model_.gains.maximum() - gain;
    if (!chain(direction, channel).agc) chain(direction, channel).gain = gain;
  }

  SoapySDR::Stream* setupStream(int direction, const std::string&,
                                const std::vector<size_t>& channels, const Kwargs&) override {
    if (direction == SOAPY_SDR_RX) has_second_ = channels.size() > 1;
    if (arguments_.count("busy")) throw std::runtime_error("the device is busy");
    return reinterpret_cast<SoapySDR::Stream*>(&chain(direction));
  }
  size_t getStreamMTU(SoapySDR::Stream*) const override { return model_.transfer; }

  int activateStream(SoapySDR::Stream* stream, int, long long, size_t) override {
    if (transmits(stream)) {
      radiated_.open(tx_.air_file(air()), std::ios::binary | std::ios::app);
      playing_ = true;
      player_ = std::thread([this] { play_in_time(); });
    } else {
      // An SDRplay gives nothing with a filter that is too wide for its rate.
      if (model_.needs_narrow_filter && rx_.bandwidth > 1.536e6 && rx_.rate <= 2e6) return 0;
      heard_.open(rx_.air_file(air()), std::ios::binary);
      if (has_second_ && second_.agc == rx_.agc && second_.gain == rx_.gain) {
        second_heard_.open(second_.air_file(air() + "/antenna1"), std::ios::binary);
      }
    }
    return 0;
  }

  // Whatever is still queued is lost.
  int deactivateStream(SoapySDR::Stream* stream, int, long long) override {
    const Chain& used = transmits(stream) ? tx_ : rx_;
    std::ofstream(air() + (transmits(stream) ? "/tx.json" : "/rx.json"))
        << std::fixed << "{\"rate\": " << used.rate << ", \"frequency\": " << used.frequency
        << ", \"bandwidth\": " << used.bandwidth << ", \"gain\": " << used.gain
        << ", \"agc\": " << used.agc << ", \"samples\": " << used.moved << "}\n";
    if (!transmits(stream)) {
      heard_.close();
      second_heard_.close();
      return 0;
    }
    std::unique_lock lock(mutex_);
    playing_ = false;
    changed_.notify_all();
    lock.unlock();
    player_.join();
    queue_.clear();
    filling_.clear();
    radiated_.close();
    return 0;
  }

  int writeStream(SoapySDR::Stream*, const void* const* buffers, size_t count, int& flags,
                  long long, long timeout_us) override {
    std::unique_lock lock(mutex_);
    const auto has_room = [this] { return queue_.size() < model_.queued_transfers; };
    if (!has_room() && !arguments_.count("paced")) play_one();
    if (!changed_.wait_for(lock, std::chrono::microseconds(timeout_us), has_room)) {
      return SOAPY_SDR_TIMEOUT;
    }
    const size_t taken = std::min(count, model_.transfer - filling_.size());
    const auto* samples = static_cast<const Sample*>(buffers[0]);
    filling_.insert(filling_.end(), samples, samples + taken);
    const bool ends = model_.ends_bursts && (flags & SOAPY_SDR_END_BURST) && taken == count;
    if (ends || filling_.size() == model_.transfer) queue_.push_back(std::exchange(filling_, {}));
    return taken;
  }

  int readStream(SoapySDR::Stream*, void* const* buffers, size_t count, int& flags,
                 long long& time_ns, long timeout_us) override {
    if (unplugged(rx_)) {
      if (model_.has_clock && model_.ticks_a_sample == 1) return SOAPY_SDR_STREAM_ERROR;
      std::this_thread::sleep_for(std::chrono::microseconds(timeout_us));
      return SOAPY_SDR_TIMEOUT;
    }
    if (unread_ == arrived_.size()) {
      if (const auto at = number("overflow"); at && rx_.moved >= *at && !overflowed_) {
        overflowed_ = true;
        for (auto* file : {&heard_, &second_heard_})
          file->ignore(2 * model_.transfer * sizeof(Sample));
        rx_.moved += 2 * model_.transfer;
        if (model_.returns_overflows) return SOAPY_SDR_OVERFLOW;
      }
      hear_one();
    }
    count = std::min(count, arrived_.size() - unread_);
    std::copy_n(&arrived_[unread_], count, static_cast<Sample*>(buffers[0]));
    if (has_second_)
      std::copy_n(&second_arrived_[unread_], count, static_cast<Sample*>(buffers[1]));
    flags = model_.has_clock ? SOAPY_SDR_HAS_TIME : 0;
    time_ns =
        model_.has_clock ? SoapySDR::ticksToTimeNs(model_.ticks_a_sample * rx_.moved, rx_.rate) : 0;
    unread_ += count;
    rx_.moved += count;
    return count;
  }

 private:
  // Longer silences are left out of the air's file, to keep it small.
  static constexpr size_t kLongestSilence = 1 << 16;
  // Once the file has ended, silence comes this slowly, so that a slow reader loses nothing.
  static constexpr double kSilenceSamplesPerSecond = 500e3;

  const std::string& air() const { return arguments_.at("air"); }
  const std::string& antenna(int direction) const {
    return direction == SOAPY_SDR_TX ? model_.tx_antenna : model_.rx_antenna;
  }
  Chain& chain(int direction, size_t channel = 0) {
    return direction == SOAPY_SDR_TX ? tx_ : channel ? second_ : rx_;
  }
  const Chain& chain(int direction) const { return direction == SOAPY_SDR_TX ? tx_ : rx_; }
  bool transmits(const void* stream) const { return stream == &tx_; }

  std::optional<size_t> number(const std::string& key) const {
    if (!arguments_.count(key)) return std::nullopt;
    return std::stoul(arguments_.at(key));
  }
  bool unplugged(const Chain& chain) const {
    return chain.moved >= number("unplug").value_or(SIZE_MAX);
  }

  // A transfer leaves only when its whole time has passed.
  void play_in_time() {
    constexpr Seconds kTick(0.005);
    std::unique_lock lock(mutex_);
    for (double due = 0; playing_; changed_.wait_for(lock, kTick, [this] { return !playing_; })) {
      for (; !queue_.empty() && due >= model_.transfer; due -= model_.transfer) play_one();
      due = queue_.empty() ? 0 : due + kTick.count() * tx_.rate;
    }
  }

  void play_one() {
    if (unplugged(tx_)) return;
    Samples samples = std::move(queue_.front());
    queue_.pop_front();
    changed_.notify_all();
    tx_.moved += samples.size();
    const bool silent =
        std::all_of(samples.begin(), samples.end(), [](Sample x) { return x == Sample(); });
    silence_ = silent ? silence_ + samples.size() : 0;
    if (silence_ > kLongestSilence) return;
    tx_.distort(samples, model_.full_scale);
    radiated_.write(reinterpret_cast<char*>(samples.data()), samples.size() * sizeof(Sample));
    radiated_.flush();
  }

  void hear_one() {
    arrived_.assign(model_.transfer, Sample());
    unread_ = 0;
    heard_.read(reinterpret_cast<char*>(arrived_.data()), arrived_.size() * sizeof(Sample));
    const double rate = heard_.gcount() ? rx_.rate : std::min(rx_.rate, kSilenceSamplesPerSecond);
    std::this_thread::sleep_for(Seconds(arrived_.size() / rate));
    rx_.distort(arrived_, model_.full_scale);
    if (!has_second_) return;
    second_arrived_.assign(model_.transfer, Sample());
    second_heard_.read(reinterpret_cast<char*>(second_arrived_.data()),
                       model_.transfer * sizeof(Sample));
    second_.distort(second_arrived_, model_.full_scale);
  }

  const Kwargs arguments_;
  const Model model_;
  Chain rx_, second_, tx_;

  bool has_second_ = false;
  std::ifstream heard_, second_heard_;
  Samples arrived_, second_arrived_;
  size_t unread_ = 0;
  bool overflowed_ = false;

  std::mutex mutex_;
  std::condition_variable changed_;
  std::thread player_;
  bool playing_ = false;
  std::deque<Samples> queue_;
  Samples filling_;
  std::ofstream radiated_;
  size_t silence_ = 0;
};

const SoapySDR::Registry registry(
    "pretend", [](const Kwargs& arguments) { return SoapySDR::KwargsList{arguments}; },
    [](const Kwargs& arguments) -> SoapySDR::Device* { return new PretendRadio(arguments); },
    SOAPY_SDR_ABI_VERSION);

}  // namespace
