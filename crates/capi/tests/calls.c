/* Tests the installed library through its header. It is both C99 and C++; scripts/checks/c runs it.
 * The expected bits follow from the formats' definitions, on a little-endian CPU. */
#include <halfcast.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition)                                               \
  do {                                                                 \
    if (!(condition)) {                                                \
      fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition); \
      exit(1);                                                         \
    }                                                                  \
  } while (0)

#define F32 HALFCAST_FORMAT_F32
#define F16 HALFCAST_FORMAT_F16

static const halfcast_options defaults = HALFCAST_OPTIONS_INIT;

static uint16_t half(float value, const halfcast_options *options) {
  uint16_t result;
  CHECK(halfcast_convert(F32, &value, F16, &result, 1, options, NULL) == HALFCAST_OK);
  return result;
}

static halfcast_status status_with(const halfcast_options *options) {
  const float value = 1;
  uint16_t result;
  return halfcast_convert(F32, &value, F16, &result, 1, options, NULL);
}

static void every_format_encodes_one(void) {
  const struct { halfcast_format format; size_t size; uint64_t one; } cases[] = {
      {HALFCAST_FORMAT_F64, 8, 0x3FF0000000000000}, {F32, 4, 0x3F800000},
      {F16, 2, 0x3C00},                             {HALFCAST_FORMAT_BF16, 2, 0x3F80},
      {HALFCAST_FORMAT_F8E5M2, 1, 0x3C},            {HALFCAST_FORMAT_F8E4M3FN, 1, 0x38},
      {HALFCAST_FORMAT_F8E4M3FNUZ, 1, 0x40},        {HALFCAST_FORMAT_F8E5M2FNUZ, 1, 0x40}};
  for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
    const float one = 1;
    uint64_t bits = 0;
    CHECK(halfcast_convert(F32, &one, cases[i].format, &bits, 1, NULL, NULL) == HALFCAST_OK);
    CHECK(bits == cases[i].one && halfcast_format_size(cases[i].format) == cases[i].size);
  }
}

static void the_options_reach_the_engine(void) {
  halfcast_options options = defaults;
  CHECK(half(1.0001f, &options) == 0x3C00 && half(1e9f, &options) == 0x7C00);
  options.rounding = HALFCAST_ROUNDING_UP;
  options.overflow = HALFCAST_OVERFLOW_SATURATE_KEEP_INF;
  options.nan = HALFCAST_NAN_ZERO;
  CHECK(half(1.0001f, &options) == 0x3C01 && half(NAN, &options) == 0);
  CHECK(half(1e9f, &options) == 0x7BFF && half(INFINITY, &options) == 0x7C00);
  options.target_endian = HALFCAST_ENDIAN_BIG;
  CHECK(half(1, &options) == 0x003C);

  const unsigned char big[4] = {0x3F, 0x80, 0, 0};
  uint16_t result;
  options = defaults;
  options.source_endian = HALFCAST_ENDIAN_BIG;
  CHECK(halfcast_convert(F32, big, F16, &result, 1, &options, NULL) == HALFCAST_OK);
  CHECK(result == 0x3C00);
}

static void backends_are_listed_and_forced(void) {
  halfcast_options options = defaults;
  size_t count = 0;
  for (; (options.backend = halfcast_backend_name(count)) != NULL; count++)
    CHECK(half(0.1f, &options) == 0x2E66);
  CHECK(count > 0 && strcmp(halfcast_backend_name(count - 1), "portable") == 0);
  options.backend = "abacus";
  CHECK(status_with(&options) == HALFCAST_ERROR_UNKNOWN_NAME);
  options.backend = strcmp(halfcast_backend_name(0), "neon") == 0 ? "f16c" : "neon";
  CHECK(status_with(&options) == HALFCAST_ERROR_BACKEND_UNAVAILABLE);
}

/* Long enough for threads, at odd addresses, and ending where the allocations do. */
static void long_buffers_are_counted_apart_and_in_place(void) {
  const float singles[5] = {1, 1e9f, 1e-9f, INFINITY, -2};
  const uint16_t halves[5] = {0x3C00, 0x7C00, 0, 0x7C00, 0xC000};
  const size_t turns = 1000003, values = 5 * turns;
  char *src = (char *)malloc(1 + 4 * values), *dst = (char *)malloc(1 + 2 * values);
  CHECK(src && dst);
  for (size_t i = 0; i < turns; i++) memcpy(src + 1 + i * sizeof singles, singles, sizeof singles);

  char *targets[2] = {dst + 1, src + 1};
  for (int t = 0; t < 2; t++) {
    halfcast_counts counts;
    CHECK(halfcast_convert(F32, src + 1, F16, targets[t], values, NULL, &counts) == HALFCAST_OK);
    CHECK(counts.values == values && counts.overflowed == turns && counts.underflowed == turns);
    CHECK(counts.infinities == turns && counts.nans == 0 && counts.negatives == 0);
    for (size_t i = 0; i < turns; i++)
      CHECK(memcmp(targets[t] + i * sizeof halves, halves, sizeof halves) == 0);
  }
  free(src);
  free(dst);
}

static void rows_leave_their_padding(void) {
  float src[5] = {1, 2, NAN, 3, 4};
  uint16_t dst[6] = {7, 7, 7, 7, 7, 7};
  const uint16_t expected[6] = {0x3C00, 0x4000, 7, 7, 0x4200, 0x4400};
  halfcast_rows rows = {2, 2, 12, 8};
  halfcast_counts counts;
  CHECK(halfcast_convert_rows(F32, src, 20, F16, dst, 12, rows, NULL, &counts) == HALFCAST_OK);
  CHECK(memcmp(dst, expected, sizeof dst) == 0 && counts.values == 4 && counts.nans == 0);

#define ROWS(dst, bytes) halfcast_convert_rows(F32, src, 20, F16, dst, bytes, rows, NULL, NULL)
  CHECK(ROWS(dst, 11) == HALFCAST_ERROR_BUFFER_TOO_SMALL);
  CHECK(ROWS(src, 12) == HALFCAST_ERROR_OVERLAP);
  CHECK(ROWS(NULL, 12) == HALFCAST_ERROR_NULL_POINTER);
  rows.target_pitch = 2;
  CHECK(ROWS(dst, 12) == HALFCAST_ERROR_PITCH_TOO_SMALL);
  rows.height = SIZE_MAX;
  CHECK(ROWS(dst, 12) == HALFCAST_ERROR_SIZE_OVERFLOW);
}

static void texels_are_packed(void) {
  const float rgb[3] = {1, 1, -1};
  const halfcast_texel from = {HALFCAST_LAYOUT_RGB, F32};
  const struct { halfcast_layout layout; uint32_t word; } cases[] = {
      {HALFCAST_LAYOUT_R11G11B10F, 15u << 6 | 15u << 17},
      {HALFCAST_LAYOUT_RGB9E5, 256u | 256u << 9 | 16u << 27}};
  for (int i = 0; i < 2; i++) {
    const halfcast_texel to = {cases[i].layout, (halfcast_format)0};
    const halfcast_rows one = {1, 1, 0, 0};
    halfcast_counts counts;
    uint32_t word;
    CHECK(halfcast_convert_pixels(from, rgb, 12, to, &word, 4, one, 1, NULL, &counts) == HALFCAST_OK);
    CHECK(word == cases[i].word && counts.negatives == 1 && halfcast_texel_size(to) == 4);
  }
}

static void bad_arguments_write_nothing(void) {
  float src[4] = {1, 2, 3, 4};
  uint16_t dst[4] = {7, 7, 7, 7};
  halfcast_counts counts;
  counts.values = 7;
#define CONVERT(from, src, to, dst, n) halfcast_convert(from, src, to, dst, n, NULL, &counts)
  CHECK(CONVERT(F32, NULL, F16, dst, 4) == HALFCAST_ERROR_NULL_POINTER);
  CHECK(CONVERT(F32, src, F16, NULL, 4) == HALFCAST_ERROR_NULL_POINTER);
  CHECK(CONVERT(F32, NULL, F16, NULL, 4) == HALFCAST_ERROR_NULL_POINTER);
  CHECK(CONVERT((halfcast_format)0, src, F16, dst, 4) == HALFCAST_ERROR_UNKNOWN_ENUM);
  CHECK(CONVERT(F32, src, (halfcast_format)99, dst, 4) == HALFCAST_ERROR_UNKNOWN_ENUM);
  CHECK(CONVERT(F32, src, F16, dst, SIZE_MAX / 2) == HALFCAST_ERROR_SIZE_OVERFLOW);
  CHECK(CONVERT(F32, src, F16, dst, SIZE_MAX / 8 + 1) == HALFCAST_ERROR_SIZE_OVERFLOW);
  CHECK(CONVERT(F32, src, F16, src + 1, 4) == HALFCAST_ERROR_OVERLAP);
  CHECK(CONVERT(F32, src + 1, F16, src, 3) == HALFCAST_ERROR_OVERLAP);
  CHECK(CONVERT(F16, src, F32, src, 4) == HALFCAST_ERROR_WIDER_IN_PLACE);
  CHECK(dst[0] == 7 && src[0] == 1 && src[1] == 2 && counts.values == 7);

  CHECK(CONVERT(F32, src, F16, src + 2, 2) == HALFCAST_OK);
  CHECK(CONVERT(F16, NULL, F32, NULL, 0) == HALFCAST_OK && counts.values == 0);

  const halfcast_texel unknown = {(halfcast_layout)99, F32};
  CHECK(halfcast_texel_size(unknown) == 0 && halfcast_format_size((halfcast_format)99) == 0);
  halfcast_options options = defaults;
  options.rounding = (halfcast_rounding)99;
  CHECK(status_with(&options) == HALFCAST_ERROR_UNKNOWN_ENUM);
}

static void options_from_a_later_header_work_until_they_use_something_new(void) {
  struct { halfcast_options known; uint64_t added; } later = {HALFCAST_OPTIONS_INIT, 0};
  later.known.size = sizeof later;
  CHECK(status_with(&later.known) == HALFCAST_OK);
  later.added = 1;
  CHECK(status_with(&later.known) == HALFCAST_ERROR_OPTIONS_SIZE);
  later.known.size = 0;
  CHECK(status_with(&later.known) == HALFCAST_ERROR_OPTIONS_SIZE);
}

static void scaled_matrices_go_there_and_back(void) {
  float values[32], back[32], scale = 0, peak = 0, again = 0;
  uint8_t codes[16], scales[2];
  size_t code_bytes = 0, scale_bytes = 0;
  halfcast_counts counts;
  halfcast_scaled matrix;
  memset(&matrix, 0, sizeof matrix);
  matrix.rows = 2, matrix.columns = 16, matrix.scheme = HALFCAST_SCHEME_NVFP4;
  matrix.scales = HALFCAST_SCALES_STANDARD;
  /* 2688 makes the tensor's scale 1, and the rows' scales 448 and 2. */
  for (int i = 0; i < 32; i++) values[i] = i < 16 ? 2688.0f : -12.0f;
  values[31] = 0.1f;
  CHECK(halfcast_scaled_bytes(&matrix, &code_bytes, &scale_bytes) == HALFCAST_OK);
  CHECK(code_bytes == 16 && scale_bytes == 2);
  CHECK(halfcast_quantize(F32, values, &matrix, codes, 16, scales, 2, &scale, NULL, &counts) == HALFCAST_OK);
  CHECK(scale == 1 && scales[0] == 0x7E && scales[1] == 0x40 && counts.underflowed == 1);
  CHECK(codes[0] == 0x77 && codes[15] == 0x0F);
  CHECK(halfcast_peak(F32, values, 32, NULL, &peak) == HALFCAST_OK && peak == 2688);
  CHECK(halfcast_tensor_scale_for(&matrix, 2 * peak, &again) == HALFCAST_OK && again == 2);

  CHECK(halfcast_quantize(F32, values, &matrix, codes, 16, scales, 2, NULL, NULL, NULL) == HALFCAST_ERROR_NULL_POINTER);
  CHECK(halfcast_quantize(F32, values, &matrix, codes, 16, codes, 2, &scale, NULL, NULL) == HALFCAST_ERROR_OVERLAP);
  CHECK(halfcast_quantize(F32, values, &matrix, codes, 15, scales, 2, &scale, NULL, NULL) == HALFCAST_ERROR_WRONG_SIZE);
  CHECK(halfcast_dequantize(&matrix, codes, 16, scales, 2, F32, back, NULL, NULL) == HALFCAST_ERROR_UNSUPPORTED);
  matrix.tensor_divisor = 4;
  CHECK(halfcast_dequantize(&matrix, codes, 16, scales, 2, F32, back, NULL, NULL) == HALFCAST_OK);
  CHECK(back[0] == 672 && back[16] == -3 && back[31] == 0);
  matrix.columns = 17;
  CHECK(halfcast_scaled_bytes(&matrix, NULL, NULL) == HALFCAST_ERROR_RAGGED_BLOCK);
}

static void every_status_has_its_own_message(void) {
  for (uint32_t a = 0; a <= HALFCAST_ERROR_UNSUPPORTED + 1; a++)
    for (uint32_t b = 0; b < a; b++)
      CHECK(strcmp(halfcast_status_message((halfcast_status)a),
                   halfcast_status_message((halfcast_status)b)) != 0);
}

int main(void) {
  every_format_encodes_one();
  the_options_reach_the_engine();
  backends_are_listed_and_forced();
  long_buffers_are_counted_apart_and_in_place();
  rows_leave_their_padding();
  texels_are_packed();
  bad_arguments_write_nothing();
  options_from_a_later_header_work_until_they_use_something_new();
  scaled_matrices_go_there_and_back();
  every_status_has_its_own_message();
  puts(halfcast_version());
  return 0;
}
