// A SoapySDR driver that does the least that a real one does: in real time, it copies blocks of noise to its reader.
// Its argument `format` is its native one.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <chrono>
#include <cstring>
#include <random>
#include <thread>

namespace {
using namespace SoapySDR;
using Clock = std::chrono::steady_clock;

constexpr double RATE_HZ = 10e6;
constexpr size_t BLOCK_LEN = 1 << 16;

class Steady : public Device {
 public:
  explicit Steady(const std::string &format) : format_(format), noise_(2 * BLOCK_LEN * formatToSize(format)) {
    for (size_t index = 0; index < 4 * BLOCK_LEN; index++) {
      const float value = std::normal_distribution<float>(0, 0.05)(random_);
      if (format == "CF32") reinterpret_cast<float *>(noise_.data())[index] = value;
      if (format == "CS16") reinterpret_cast<int16_t *>(noise_.data())[index] = value * 32768;
      if (format == "CS8") reinterpret_cast<int8_t *>(noise_.data())[index] = value * 128;
    }
  }

  size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX; }
  std::vector<double> listSampleRates(int, size_t) const override { return {RATE_HZ}; }
  double getSampleRate(int, size_t) const override { return RATE_HZ; }
  void setFrequency(int, size_t, double hz, const Kwargs &) override { centre_hz_ = hz; }
  double getFrequency(int, size_t) const override { return centre_hz_; }
  std::vector<std::string> getStreamFormats(int, size_t) const override { return {format_}; }
  std::string getNativeStreamFormat(int, size_t, double &full_scale) const override {
    full_scale = format_ == "CS8" ? 128 : format_ == "CS16" ? 32768 : 1;
    return format_;
  }
  Stream *setupStream(int, const std::string &, const std::vector<size_t> &, const Kwargs &) override {
    return reinterpret_cast<Stream *>(this);
  }
  size_t getStreamMTU(Stream *) const override { return BLOCK_LEN; }
  int activateStream(Stream *, int, long long, size_t) override {
    due_ = Clock::now();
    return 0;
  }
  int deactivateStream(Stream *, int, long long) override { return 0; }

  int readStream(Stream *, void *const *buffers, size_t count, int &, long long &, long) override {
    const size_t sample_bytes = noise_.size() / (2 * BLOCK_LEN);
    due_ += std::chrono::nanoseconds(std::lround(count * 1e9 / RATE_HZ));
    std::this_thread::sleep_until(due_);
    std::memcpy(buffers[0], &noise_[random_() % BLOCK_LEN * sample_bytes], count * sample_bytes);
    return count;
  }

 private:
  const std::string format_;
  std::vector<char> noise_;
  std::minstd_rand random_;
  double centre_hz_ = 0;
  Clock::time_point due_;
};

const Registry registry(
    "steady", [](const Kwargs &args) { return KwargsList{args}; },
    [](const Kwargs &args) -> Device * { return new Steady(args.at("format")); }, SOAPY_SDR_ABI_VERSION);
}  // namespace
