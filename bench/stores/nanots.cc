// The loops of bench/figures.js and flightrec.js, against the C API of NanoTS 0.36.
#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <vector>

struct Frame {
  const uint8_t* data;
  size_t size;
  uint32_t flags;
  int64_t time, key, block;
};

extern "C" {
int nanots_writer_allocate_file(const char*, uint32_t, uint32_t);
void* nanots_writer_create(const char*, int);
void* nanots_writer_create_context(void*, const char*, const char*);
int nanots_writer_write(void*, void*, const uint8_t*, size_t, uint32_t, int64_t, int64_t);
void nanots_write_context_destroy(void*);
void nanots_writer_destroy(void*);
void* nanots_iterator_create(const char*, const char*);
int nanots_iterator_valid(void*);
int nanots_iterator_get_current_frame(void*, Frame*);
int nanots_iterator_next(void*);
int nanots_iterator_find(void*, int64_t, int64_t);
int nanots_iterator_reset(void*);
}

namespace {

constexpr int64_t kBlockBytes = 10 << 20;
constexpr int64_t kNoKey = INT64_MIN;
constexpr int64_t kTimeStep = 10;

void Require(bool holds, const char* what) {
  if (holds) return;
  std::fprintf(stderr, "NanoTS: %s failed\n", what);
  std::exit(1);
}

double Seconds() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

class Writer {
 public:
  Writer(const char* path, int64_t frame_bytes, int64_t ring_bytes) : data_(frame_bytes) {
    std::generate(data_.begin(), data_.end(), std::rand);
    data_[0] = 1;
    Require(nanots_writer_allocate_file(path, kBlockBytes, ring_bytes / kBlockBytes) == 0,
            "allocate");
    writer_ = nanots_writer_create(path, 1);
    Open();
  }

  void Append(int64_t frames) {
    for (; frames > 0; frames--) {
      const int64_t time = count++ * kTimeStep;
      Require(
          nanots_writer_write(writer_, context_, data_.data(), data_.size(), 0, time, kNoKey) == 0,
          "write");
    }
  }

  // Ending a context is the only way to flush its open block.
  void Flush() {
    nanots_write_context_destroy(context_);
    Open();
  }

  ~Writer() {
    nanots_write_context_destroy(context_);
    nanots_writer_destroy(writer_);
  }

  int64_t count = 0;

 private:
  void Open() { context_ = nanots_writer_create_context(writer_, "bench", ""); }

  std::vector<uint8_t> data_;
  void *writer_, *context_;
};

// Returns the payload bytes that it read.
int64_t Scan(void* cursor, int64_t* last_time) {
  int64_t bytes = 0;
  Frame frame = {};
  for (nanots_iterator_reset(cursor); nanots_iterator_valid(cursor); nanots_iterator_next(cursor)) {
    nanots_iterator_get_current_frame(cursor, &frame);
    if (frame.data[0] == 1 && frame.time >= 0) bytes += frame.size;
  }
  *last_time = frame.time;
  return bytes;
}

}  // namespace

// Prints the seconds that the laps took. Then times `paced` calls at half that rate, if any.
extern "C" void Write(const char* path, int64_t frame_bytes, int64_t ring_bytes, int64_t lap,
                      int64_t wraps, int64_t paced) {
  Writer writer(path, frame_bytes, ring_bytes);
  writer.Append(lap);
  writer.Flush();
  double start = Seconds();
  writer.Append(wraps * lap);
  writer.Flush();
  const double elapsed = Seconds() - start, gap = 2 * elapsed / (wraps * lap);
  std::printf("%f\n", elapsed);

  std::vector<double> micros(paced);
  start = Seconds();
  for (int64_t index = 0; index < paced; index++) {
    double before;
    while ((before = Seconds()) < start + index * gap) continue;
    writer.Append(1);
    micros[index] = (Seconds() - before) * 1e6;
  }
  std::sort(micros.begin(), micros.end());
  if (paced > 0) std::printf("%f %f %f\n", micros[paced / 2], micros[paced * 0.999], micros.back());

  writer.Flush();
  int64_t last_time;
  const int64_t bytes = Scan(nanots_iterator_create(path, "bench"), &last_time);
  Require(bytes > ring_bytes / 8 && last_time == (writer.count - 1) * kTimeStep, "counting back");
}

// Prints, for each run, the microseconds of a seek and the nanoseconds of a step.
extern "C" void Read(const char* path, int64_t frame_bytes, int64_t frames, int64_t seeks,
                     int64_t runs) {
  Writer(path, frame_bytes, frames * (frame_bytes + 64) + 4 * kBlockBytes).Append(frames);
  void* cursor = nanots_iterator_create(path, "bench");
  int64_t state = 1, last_time;
  for (int64_t run = 0; run <= runs; run++) {
    const double start = Seconds();
    for (int64_t done = 0; done < seeks; done++) {
      state = state * 48271 % 2147483647;
      const int64_t time = (1 + state % (frames - 1)) * kTimeStep;
      Frame frame = {};
      nanots_iterator_find(cursor, time - 3, kNoKey);
      nanots_iterator_get_current_frame(cursor, &frame);
      Require(frame.time == time && frame.data[0] == 1, "a seek");
    }
    const double middle = Seconds();
    Require(Scan(cursor, &last_time) == frames * frame_bytes, "the scan");
    if (run == 0) continue;
    std::printf("%f %f\n", (middle - start) * 1e6 / seeks, (Seconds() - middle) * 1e9 / frames);
  }
}
