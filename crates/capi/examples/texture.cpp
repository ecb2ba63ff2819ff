// Fills a GPU staging buffer, whose rows are 256 bytes apart, with RGBA f16 from an RGB f32 image.
#include <halfcast.h>

#include <cstdint>
#include <cstdio>
#include <vector>

int main() {
  const size_t width = 2, height = 2, pitch = 256;
  const std::vector<float> image = {0, 0, 0, 1, 1, 1, 4, 4, 4, 2, 0.5f, 0.25f};
  std::vector<uint16_t> staging(height * pitch / sizeof(uint16_t));

  const halfcast_status status = halfcast_convert_pixels(
      {HALFCAST_LAYOUT_RGB, HALFCAST_FORMAT_F32}, image.data(), image.size() * sizeof(float),
      {HALFCAST_LAYOUT_RGBA, HALFCAST_FORMAT_F16}, staging.data(), height * pitch,
      {width, height, 0, pitch}, /* alpha */ 1.0, nullptr, nullptr);
  if (status != HALFCAST_OK) {
    std::fprintf(stderr, "halfcast: %s\n", halfcast_status_message(status));
    return 1;
  }
  const uint16_t *last = &staging[pitch / sizeof(uint16_t) + 4];
  std::printf("last texel %04X %04X %04X %04X\n", last[0], last[1], last[2], last[3]);
}
