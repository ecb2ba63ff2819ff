/* Integer texels through the C library. It prints "ok", or what failed. */
#include <halfcast.h>
#include <stdio.h>
#include <string.h>

#define CHECK(condition) \
  if (!(condition)) return printf("line %d: %s\n", __LINE__, #condition), 1

int main(void) {
  const uint8_t texel[4] = {0, 188, 255, 188};
  const uint16_t wanted[4] = {0x0000, 0x3806, 0x3C00, 0x39E6};
  const float light[4] = {-1.0f, 0.5f, 7.0f, 1e-9f};
  uint16_t shorts[4];
  uint8_t bytes[4];
  halfcast_counts counts;
  halfcast_options options = HALFCAST_OPTIONS_INIT;

  CHECK(!halfcast_decode_integers(HALFCAST_INTEGER_SRGBA8, texel, HALFCAST_FORMAT_F16, shorts, 4,
                                  NULL, NULL));
  CHECK(!memcmp(shorts, wanted, sizeof wanted));
  CHECK(!halfcast_encode_integers(HALFCAST_FORMAT_F16, shorts, HALFCAST_INTEGER_SRGBA8, bytes, 4,
                                  NULL, NULL));
  CHECK(!memcmp(bytes, texel, sizeof texel));

  /* 188/255 lies between 0x39E5 and 0x39E6. */
  options.rounding = HALFCAST_ROUNDING_DOWN;
  CHECK(!halfcast_decode_integers(HALFCAST_INTEGER_UNORM8, texel, HALFCAST_FORMAT_F16, shorts, 4,
                                  &options, NULL));
  CHECK(shorts[1] == 0x39E5);

  CHECK(!halfcast_encode_integers(HALFCAST_FORMAT_F32, light, HALFCAST_INTEGER_UNORM16, shorts, 4,
                                  NULL, &counts));
  CHECK(shorts[0] == 0 && shorts[1] == 32768 && shorts[2] == 65535 && shorts[3] == 0);
  CHECK(counts.values == 4 && counts.negatives == 1 && counts.overflowed == 1 &&
        counts.underflowed == 1);

  CHECK(halfcast_decode_integers(HALFCAST_INTEGER_UNORM16, shorts, HALFCAST_FORMAT_F16, shorts, 4,
                                 NULL, NULL) == HALFCAST_ERROR_OVERLAP);
  CHECK(halfcast_decode_integers((halfcast_integer_format)0, texel, HALFCAST_FORMAT_F16, shorts, 4,
                                 NULL, NULL) == HALFCAST_ERROR_UNKNOWN_ENUM);
  CHECK(halfcast_encode_integers(HALFCAST_FORMAT_F32, light, HALFCAST_INTEGER_UNORM8, bytes,
                                 SIZE_MAX, NULL, NULL) == HALFCAST_ERROR_SIZE_OVERFLOW);
  return puts("ok") < 0;
}
