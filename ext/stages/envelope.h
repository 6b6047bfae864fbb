/* The analytic signal of a narrow band, in Q13: a low-pass, shifted up to the band's centre, as a
 * cascade of complex one-pole sections. It passes no negative frequency, so its squared magnitude
 * is the band's power, without ripple, however short the window.
 *
 * `whitened_limit` keeps every output in range.
 */
INLINE void analytic(const hga_pole *restrict k, phasor *restrict state, const vec *restrict in,
                     vec *restrict real, vec *restrict imaginary, int length)
{
    for (int n = 0; n < length; n++) {
        phasor x = {in[n], splat(0)};
        UNROLLED for (int i = 0; i < HGA_BAND_SECTIONS; i++) {
            phasor y = state[i];
            wide re = mac_n(mac_n(q29_start(x.re, k[i].gain), y.re, k[i].re), y.im, -k[i].im);
            wide im = mac_n(mac_n(q29_start(x.im, k[i].gain), y.re, k[i].im), y.im, k[i].re);
            state[i] = x = (phasor){q29_round(re), q29_round(im)};
        }
        real[n] = x.re;
        imaginary[n] = x.im;
    }
}
