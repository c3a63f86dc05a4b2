// A SoapySDR driver for the tests: it plays recordings, and goes wrong on cue.
//
// Arguments, besides driver=scripted:
//   dir      folder of recordings named CENTRE_HZ.cf32; each is a whole number of slots, played in a loop by UTC
//   rate     their sample rate, the only one on offer
//   serial   tells radios apart; the calls that set one up are logged to dir/SERIAL.log
//   epoch    if given, the radio has a clock that starts at this Unix time, and it runs as fast as it is read
//   seconds  with epoch: when to fall silent
//   ppm      the error of its oscillator
//   speed    its true rate over the nominal one
//   mirror   exchange I and Q
//   faults   SECONDS:KIND:AMOUNT, separated by '/', and repeated after `every` seconds if that is given
//            overflow, skip: lose AMOUNT seconds, with and without saying so (a negative skip sets its clock back)
//            error, timeout, zero: reads fail in that way until it is reopened, AMOUNT seconds later by its own clock
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <chrono>
#include <cmath>
#include <complex>
#include <filesystem>
#include <fstream>
#include <map>
#include <sstream>
#include <thread>

namespace {
using namespace SoapySDR;
using Sample = std::complex<float>;

double now_s() { return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count(); }
void sleep_s(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds)); }

struct Fault {
  double at_s;
  std::string kind;
  double amount_s;
};

// What outlasts a reopening.
struct Progress {
  double origin_s = 0;
  long long samples = 0;
  size_t faults = 0;
};

struct Channel {
  Progress *progress = nullptr;
  double centre_hz = 0;
  std::string broken;
};

class Scripted : public Device {
 public:
  explicit Scripted(const Kwargs &args) : args_(args), rate_hz_(number("rate", 48000)) {
    for (const auto &entry : std::filesystem::directory_iterator(args.at("dir"))) {
      if (entry.path().extension() != ".cf32") continue;
      auto &samples = recordings_[std::stod(entry.path().stem())];
      samples.resize(entry.file_size() / sizeof(Sample));
      std::ifstream(entry.path()).read(reinterpret_cast<char *>(samples.data()), entry.file_size());
    }
    std::istringstream script(args.count("faults") ? args.at("faults") : "");
    for (std::string at, kind, amount;
         getline(script, at, ':') && getline(script, kind, ':') && getline(script, amount, '/');) {
      faults_.push_back({std::stod(at), kind, std::stod(amount)});
    }
    static std::map<std::string, Progress[2]> progress;
    for (size_t index : {0, 1}) channels_[index].progress = &progress[args.at("serial")][index];
    log("open");
  }

  size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX ? 2 : 0; }
  std::vector<std::string> listAntennas(int, size_t) const override { return {"HF", "VHF"}; }
  void setAntenna(int, size_t, const std::string &name) override { log("antenna " + name); }
  std::vector<std::string> listGains(int, size_t) const override { return {"LNA", "VGA"}; }
  void setGain(int, size_t, const std::string &name, double db) override {
    log("gain " + name + " " + std::to_string(std::lround(db)));
  }
  void writeSetting(const std::string &key, const std::string &value) override { log("setting " + key + " " + value); }
  std::vector<double> listSampleRates(int, size_t) const override { return {rate_hz_}; }
  double getSampleRate(int, size_t) const override { return rate_hz_; }
  // Like a real synthesizer, it tunes in steps.
  void setFrequency(int, size_t channel, double hz, const Kwargs &) override {
    channels_[channel].centre_hz = std::round(hz / 7) * 7;
  }
  double getFrequency(int, size_t channel) const override { return channels_[channel].centre_hz; }

  std::vector<std::string> getStreamFormats(int, size_t) const override { return {"CF32"}; }
  std::string getNativeStreamFormat(int, size_t, double &full_scale) const override {
    full_scale = 1;
    return "CF32";
  }
  Stream *setupStream(int, const std::string &, const std::vector<size_t> &channels, const Kwargs &) override {
    return reinterpret_cast<Stream *>(&channels_[channels.at(0)]);
  }
  int deactivateStream(Stream *, int, long long) override { return 0; }
  int activateStream(Stream *stream, int, long long, size_t) override {
    Progress &progress = *reinterpret_cast<Channel *>(stream)->progress;
    if (progress.origin_s == 0) progress.origin_s = number("epoch", now_s());
    if (!args_.count("epoch")) progress.samples = (now_s() - progress.origin_s) * rate_hz_;
    return 0;
  }

  int readStream(Stream *stream, void *const *buffers, size_t count, int &flags, long long &time_ns,
                 long timeout_us) override {
    Channel &channel = *reinterpret_cast<Channel *>(stream);
    Progress &progress = *channel.progress;
    if (channel.broken.empty() && strike(channel) == "overflow") return SOAPY_SDR_OVERFLOW;
    if (channel.broken == "error") return SOAPY_SDR_STREAM_ERROR;
    if (channel.broken == "zero") return 0;
    const bool is_done = progress.samples >= number("seconds", INFINITY) * rate_hz_;
    if (is_done || channel.broken == "timeout") {
      sleep_s(timeout_us * 1e-6);
      return SOAPY_SDR_TIMEOUT;
    }
    fill(channel, static_cast<Sample *>(buffers[0]), count);
    flags = SOAPY_SDR_HAS_TIME;
    time_ns = std::llround(progress.origin_s) * 1000000000 + std::llround(progress.samples * 1e9 / rate_hz_);
    progress.samples += count;
    if (!args_.count("epoch")) sleep_s(progress.origin_s + progress.samples / (rate_hz_ * number("speed", 1)) - now_s());
    return count;
  }

 private:
  double number(const std::string &key, double otherwise) const {
    return args_.count(key) ? std::stod(args_.at(key)) : otherwise;
  }

  void log(const std::string &line) const {
    std::ofstream(args_.at("dir") + "/" + args_.at("serial") + ".log", std::ios::app) << line << "\n";
  }

  // Lets the next fault happen if it is due, and returns its kind.
  std::string strike(Channel &channel) const {
    Progress &progress = *channel.progress;
    if (faults_.empty()) return "";
    const Fault &fault = faults_[progress.faults % faults_.size()];
    const size_t round = progress.faults / faults_.size();
    if (progress.samples / rate_hz_ < fault.at_s + round * number("every", 1e12)) return "";
    progress.faults++;
    progress.samples += std::llround(fault.amount_s * rate_hz_);
    if (fault.kind != "overflow" && fault.kind != "skip") channel.broken = fault.kind;
    return fault.kind;
  }

  void fill(const Channel &channel, Sample *out, size_t count) const {
    const double tuned_hz = channel.centre_hz * (1 + number("ppm", 0) * 1e-6);
    const auto found = recordings_.lower_bound(tuned_hz - rate_hz_ / 2);
    std::fill_n(out, count, Sample());
    if (found == recordings_.end() || found->first > tuned_hz + rate_hz_ / 2) return;
    const auto &[centre_hz, samples] = *found;
    const Progress &progress = *channel.progress;
    // The error of the rate is applied at the recording's centre only, which spares resampling it.
    const double turns = (centre_hz - tuned_hz) / (rate_hz_ * (1 + number("ppm", 0) * 1e-6));
    const auto step = std::polar(1.0, 2 * M_PI * turns);
    auto phasor = std::polar(1.0, 2 * M_PI * std::fmod(turns * progress.samples, 1.0));
    const long long first = std::llround(progress.origin_s * rate_hz_) + progress.samples;
    const bool is_mirrored = args_.count("mirror");
    for (size_t index = 0; index < count; index++, phasor *= step) {
      const Sample sample = samples[(first + index) % samples.size()] * Sample(phasor);
      out[index] = is_mirrored ? Sample(sample.imag(), sample.real()) : sample;
    }
  }

  const Kwargs args_;
  const double rate_hz_;
  std::map<double, std::vector<Sample>> recordings_;
  std::vector<Fault> faults_;
  Channel channels_[2];
};

KwargsList find(const Kwargs &args) {
  if (args.count("absent")) return {};
  Kwargs found = args;
  found.emplace("serial", "1");
  found.emplace("label", "Scripted radio");
  return {found};
}

Device *make(const Kwargs &args) {
  if (args.count("absent")) throw std::runtime_error("no such radio");
  return new Scripted(args);
}

const Registry registry("scripted", find, make, SOAPY_SDR_ABI_VERSION);
}  // namespace
