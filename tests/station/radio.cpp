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
//            hang, crash: the read does so
//            zeros, dc, repeat: from then on the samples are such
//   opens    what goes wrong in each opening, separated by '/': hang, crash or refuse
//   closes   hang: it does so
//   prints   it prints on standard output
//   native   CS8 or CS16: its own format
//   absent   it is not plugged in
//
// As driver=SDDC it has the faults of the RX888's driver: it crashes if it is opened while absent, and it is mistuned
// unless it is tuned while it streams.
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <map>
#include <sstream>
#include <thread>

namespace {
using namespace SoapySDR;
using Sample = std::complex<float>;

double now_s() { return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count(); }
void sleep_s(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds)); }

void go_wrong(const std::string &how) {
  while (how == "hang") pause();
  // Twice, since Rust's handler takes the first for a stack overflow that turns out not to be one.
  if (how == "crash") raise(SIGSEGV), raise(SIGSEGV);
  if (how == "refuse") throw std::runtime_error("not now");
}

struct Fault {
  double at_s;
  std::string kind;
  double amount_s;
};

struct Progress {
  double origin_s;
  long long samples;
  size_t faults;
};

// What outlasts a reopening, in a file for each station. It starts as zeros.
struct History {
  size_t opens;
  Progress channels[2];
};

History &history_in(const std::string &path) {
  const int file = open((path + "." + std::to_string(getppid())).c_str(), O_RDWR | O_CREAT, 0600);
  if (ftruncate(file, sizeof(History))) throw std::runtime_error("no history");
  return *static_cast<History *>(mmap(nullptr, sizeof(History), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
}

struct Channel {
  Progress *progress = nullptr;
  double centre_hz = 0, miss_hz = 0;
  bool is_streaming = false;
  std::string format, broken;
  std::vector<Sample> block;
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
    std::istringstream script(text("faults", ""));
    for (std::string at, kind, amount;
         getline(script, at, ':') && getline(script, kind, ':') && getline(script, amount, '/');) {
      faults_.push_back({std::stod(at), kind, std::stod(amount)});
    }
    History &history = history_in(args.at("dir") + "/" + args.at("serial"));
    for (size_t index : {0, 1}) channels_[index].progress = &history.channels[index];
    log("open");
    std::istringstream opens(text("opens", ""));
    std::string how;
    for (size_t open = 0; open <= history.opens; open++) how = getline(opens, how, '/') ? how : "";
    history.opens++;
    go_wrong(how);
  }

  ~Scripted() override { go_wrong(text("closes", "")); }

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
    channels_[channel].miss_hz = text("driver", "") == "SDDC" && !channels_[channel].is_streaming ? 700 : 0;
  }
  double getFrequency(int, size_t channel) const override { return channels_[channel].centre_hz; }

  std::vector<std::string> getStreamFormats(int, size_t) const override { return {"CF32", text("native", "CF32")}; }
  std::string getNativeStreamFormat(int, size_t, double &full_scale) const override {
    const std::string format = text("native", "CF32");
    full_scale = format == "CS8" ? 128 : format == "CS16" ? 32768 : 1;
    return format;
  }
  Stream *setupStream(int, const std::string &format, const std::vector<size_t> &channels, const Kwargs &) override {
    if (args_.count("native")) log("stream " + format);
    channels_[channels.at(0)].format = format;
    return reinterpret_cast<Stream *>(&channels_[channels.at(0)]);
  }
  int deactivateStream(Stream *, int, long long) override { return 0; }
  int activateStream(Stream *stream, int, long long, size_t) override {
    Channel &channel = *reinterpret_cast<Channel *>(stream);
    Progress &progress = *channel.progress;
    channel.is_streaming = true;
    if (progress.origin_s == 0) progress.origin_s = number("epoch", now_s());
    if (!args_.count("epoch")) progress.samples = (now_s() - progress.origin_s) * rate_hz_;
    return 0;
  }

  int readStream(Stream *stream, void *const *buffers, size_t count, int &flags, long long &time_ns,
                 long timeout_us) override {
    Channel &channel = *reinterpret_cast<Channel *>(stream);
    Progress &progress = *channel.progress;
    if (channel.broken.empty() && strike(channel) == "overflow") return SOAPY_SDR_OVERFLOW;
    go_wrong(channel.broken);
    if (channel.broken == "error") return SOAPY_SDR_STREAM_ERROR;
    if (channel.broken == "zero") return 0;
    const bool is_done = progress.samples >= number("seconds", INFINITY) * rate_hz_;
    if (is_done || channel.broken == "timeout") {
      sleep_s(timeout_us * 1e-6);
      return SOAPY_SDR_TIMEOUT;
    }
    channel.block.resize(count);
    if (channel.broken == "zeros" || channel.broken == "dc") {
      channel.block.assign(count, channel.broken == "dc" ? Sample(0.01, -0.02) : Sample());
    } else if (channel.broken != "repeat") {
      fill(channel, channel.block.data(), count);
    }
    if (channel.format == "CS8") convert<int8_t>(channel.block, 128, buffers[0]);
    if (channel.format == "CS16") convert<int16_t>(channel.block, 32768, buffers[0]);
    if (channel.format == "CF32") std::copy_n(channel.block.data(), count, static_cast<Sample *>(buffers[0]));
    flags = SOAPY_SDR_HAS_TIME;
    time_ns = std::llround(progress.origin_s) * 1000000000 + std::llround(progress.samples * 1e9 / rate_hz_);
    progress.samples += count;
    if (!args_.count("epoch")) sleep_s(progress.origin_s + progress.samples / (rate_hz_ * number("speed", 1)) - now_s());
    return count;
  }

 private:
  template <typename Integer>
  static void convert(const std::vector<Sample> &samples, float full_scale, void *out) {
    const float *values = reinterpret_cast<const float *>(samples.data());
    for (size_t index = 0; index < 2 * samples.size(); index++) {
      static_cast<Integer *>(out)[index] = std::lround(values[index] * full_scale);
    }
  }

  std::string text(const std::string &key, const std::string &otherwise) const {
    return args_.count(key) ? args_.at(key) : otherwise;
  }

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
    const double tuned_hz = (channel.centre_hz + channel.miss_hz) * (1 + number("ppm", 0) * 1e-6);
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
  if (args.count("prints")) std::cout << "a table of the driver's own" << std::endl;
  if (args.count("absent")) return {};
  Kwargs found = args;
  found.emplace("serial", "1");
  found.emplace("label", "Scripted radio");
  return {found};
}

Device *make(const Kwargs &args) {
  if (args.count("absent") && args.at("driver") == "SDDC") go_wrong("crash");
  if (args.count("absent")) throw std::runtime_error("no such radio");
  return new Scripted(args);
}

KwargsList find_rx888(const Kwargs &args) { return args.count("driver") ? find(args) : KwargsList(); }

const Registry rx888("SDDC", find_rx888, make, SOAPY_SDR_ABI_VERSION);
const Registry registry("scripted", find, make, SOAPY_SDR_ABI_VERSION);
}  // namespace
