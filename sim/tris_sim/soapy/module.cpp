// A SoapySDR module, "driver=tris_sim,port=N", that hands each call to device.py on loopback.
// A request is a line of words. The reply is a line too, and one that begins with '!' is thrown.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Version.hpp>
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include <atomic>
#include <cmath>
#include <mutex>
#include <sstream>
#include <stdexcept>

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;
using std::string;

class SimRadio : public SoapySDR::Device {
    // What is sent goes on in records of so many floats, and only when a record differs.
    static constexpr size_t RECORD = 2 << 15;
    int link = socket(AF_INET, SOCK_STREAM, 0);
    mutable std::recursive_mutex turn;
    mutable std::atomic<bool> unplugged{false};
    std::vector<float> record, lastRecord;
    bool bytes = false;
    double txRate = 0, txSteps = 0;
    size_t txMost = 0;

    void move(void *data, size_t size, bool out) const {
        for (auto at = static_cast<char *>(data); size;) {
            auto done = out ? send(link, at, size, MSG_NOSIGNAL) : recv(link, at, size, 0);
            if (done < 0 && errno == EINTR) continue;
            if (done <= 0) unplugged = true, throw std::runtime_error("LIBUSB_ERROR_NO_DEVICE");
            at += done, size -= done;
        }
    }

    string exchange(string request) const {
        std::lock_guard<std::recursive_mutex> mine(turn);
        move(request.data(), request.size(), true);
        string reply;
        for (char letter; move(&letter, 1, false), letter != '\n';) reply += letter;
        if (reply[0] == '!') throw std::runtime_error(reply.substr(1));
        return reply;
    }

    template <class... Words> string ask(const Words &...words) const {
        std::ostringstream line;
        line.precision(17);
        ((line << words << ' '), ...);
        return exchange(line.str() + '\n');
    }

    double get(const char *name, int path) const { return std::stod(ask("get", path, name)); }
    Range range(const string &name, int path) const {
        return {get(("least_" + name).c_str(), path), get(("most_" + name).c_str(), path)};
    }
    static int pathOf(Stream *stream) { return int(reinterpret_cast<intptr_t>(stream) - 1); }

public:
    explicit SimRadio(const Kwargs &args) {
        sockaddr_in address{};
        address.sin_family = AF_INET;
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        int on = 1;
        setsockopt(link, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        try {
            address.sin_port = htons(std::stoi(args.at("port")));
            if (connect(link, reinterpret_cast<sockaddr *>(&address), sizeof address))
                throw std::runtime_error("no device matches");
            ask("open");
        } catch (...) {
            close(link);
            throw;
        }
    }
    ~SimRadio() override {
        try { ask("release"); } catch (...) {}
        close(link);
    }

    string getHardwareKey() const override { return ask("get", 1, "hardware"); }
    Kwargs getHardwareInfo() const override { return {{"serial", "SIM"}, {"tris_sim", "1"}}; }
    size_t getNumChannels(int path) const override { return get("channels", path); }
    bool getFullDuplex(int path, size_t) const override { return get("full_duplex", path); }
    string getAntenna(int path, size_t) const override { return ask("get", path, "antenna"); }
    void setAntenna(int path, size_t, const string &to) override { ask("set", path, "antenna", to); }
    bool hasGainMode(int path, size_t) const override { return path == SOAPY_SDR_RX; }
    bool getGainMode(int path, size_t) const override { return get("agc", path); }
    void setGainMode(int path, size_t, bool to) override { ask("set", path, "agc", to); }
    double getGain(int path, size_t) const override { return get("gain", path); }
    void setGain(int path, size_t, double to) override { ask("set", path, "gain", to); }
    Range getGainRange(int path, size_t) const override { return range("gain", path); }
    double getFrequency(int path, size_t) const override { return get("frequency", path); }
    void setFrequency(int path, size_t, double to, const Kwargs &) override {
        ask("set", path, "frequency", to);
    }
    RangeList getFrequencyRange(int path, size_t) const override { return {range("frequency", path)}; }
    double getSampleRate(int path, size_t) const override { return get("rate", path); }
    void setSampleRate(int path, size_t, double to) override { ask("set", path, "rate", to); }
    void setBandwidth(int path, size_t, double to) override { ask("set", path, "bandwidth", to); }
    RangeList getBandwidthRange(int path, size_t) const override { return {range("bandwidth", path)}; }

    string getNativeStreamFormat(int path, size_t, double &fullScale) const override {
        fullScale = get("steps", path);
        return fullScale == 128 ? SOAPY_SDR_CS8 : SOAPY_SDR_CS16;
    }
    Stream *setupStream(int path, const string &format, const std::vector<size_t> &, const Kwargs &) override {
        if (format != SOAPY_SDR_CF32 && (format != SOAPY_SDR_CS8 || path == SOAPY_SDR_RX))
            throw std::runtime_error("setupStream invalid format " + format);
        ask("setup", path);
        if (path == SOAPY_SDR_TX) bytes = format == SOAPY_SDR_CS8;
        return reinterpret_cast<Stream *>(intptr_t(path + 1));
    }
    void closeStream(Stream *stream) override { ask("close", pathOf(stream)); }
    size_t getStreamMTU(Stream *stream) const override { return get("mtu", pathOf(stream)); }
    int activateStream(Stream *stream, int, long long, size_t) override {
        if (pathOf(stream) == SOAPY_SDR_TX) {
            record.clear(), lastRecord.clear();
            txRate = get("rate", 0), txSteps = get("steps", 0) - 1, txMost = get("mtu", 0);
        }
        return std::stoi(ask("activate", pathOf(stream)));
    }
    int deactivateStream(Stream *stream, int, long long) override {
        return std::stoi(ask("deactivate", pathOf(stream)));
    }

    int readStream(Stream *, void *const *buffers, size_t most, int &flags, long long &timeNs, long timeoutUs) override {
        int count = 0;
        {
            std::lock_guard<std::recursive_mutex> mine(turn);
            std::istringstream(ask("read", most)) >> count >> flags >> timeNs;
            if (count > 0) move(buffers[0], 2 * sizeof(float) * count, false);
        }
        if (count == SOAPY_SDR_TIMEOUT) usleep(timeoutUs);
        return count;
    }

    int writeStream(Stream *, const void *const *buffers, size_t most, int &flags, long long, long) override {
        if (unplugged || txRate <= 0) return SOAPY_SDR_STREAM_ERROR;
        size_t count = std::min(most, txMost);
        for (size_t at = 0; at < 2 * count; at++) {
            // Real modules cast to an integer, which cuts towards zero.
            record.push_back((bytes ? static_cast<const int8_t *>(buffers[0])[at]
                                    : int(static_cast<const float *>(buffers[0])[at] * txSteps)) / txSteps);
            if (record.size() < RECORD) continue;
            if (record != lastRecord)
                exchange("record\n" + string(reinterpret_cast<char *>(record.data()), sizeof(float) * RECORD));
            lastRecord.swap(record), record.clear();
        }
        if (count == most && flags & SOAPY_SDR_END_BURST) ask("end_burst");
        usleep(1e6 * count / txRate);
        return count;
    }

    int readStreamStatus(Stream *stream, size_t &, int &, long long &, long) override {
        return std::stoi(ask("status", pathOf(stream)));
    }
};

static SoapySDR::Registry registry(
    "tris_sim", [](const Kwargs &args) { return SoapySDR::KwargsList{args}; },
    [](const Kwargs &args) -> SoapySDR::Device * { return new SimRadio(args); }, SOAPY_SDR_ABI_VERSION);
