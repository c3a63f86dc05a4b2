// The parts of the API's answers that the page uses.

interface Station {
  call: string;
  grid: string;
  hub: boolean;
  version: string;
  database: string;
  time: string;
  sun: { lat_deg: number; lon_deg: number };
  channels: Channel[];
  bands: string[];
  modes: string[];
}

interface Channel {
  name: string;
  receiver: string;
  band: string | null;
  dial_hz: number;
  modes: string[];
  low_hz: number;
  high_hz: number;
  row_s: number;
  moon?: Moon | null;
}

interface Moon {
  azimuth_deg: number;
  elevation_deg: number;
  doppler_hz: number;
  doppler_removed: boolean;
  degradation_db: number;
}

interface Sent {
  time: string;
  mode: string;
  band: string | null;
  dial_hz: number;
  audio_hz: number;
  message: string;
  duration_s: number | null;
  fault: string | null;
}

interface Spot {
  id: number;
  time: string;
  mode: string;
  band: string | null;
  dial_hz: number | null;
  audio_hz: number;
  freq_hz: number | null;
  snr_db: number;
  dt_s: number;
  spread_hz: number | null;
  message: string;
  call: string | null;
  distance_km: number | null;
  assisted: boolean;
  cq: boolean;
  simulated: boolean;
  quality: number | null;
  moon: Moon | null;
  receiver: string | null;
}

interface SpotPage {
  spots: Spot[];
  next: string | null;
  last_id: number;
}

interface HeardStation {
  call: string;
  band: string | null;
  mode: string;
  time: string;
  snr_db: number;
  grid: string | null;
  reporter_grid: string | null;
  distance_km: number | null;
}

interface Heard {
  unique_calls: number;
  bands: { band: string; calls: number }[];
  farthest: HeardStation[];
  stations: HeardStation[];
}

interface Activity {
  time: string;
  band: string | null;
  spots: number;
}

interface NoiseSeries {
  receiver: string;
  dial_hz: number;
  low_hz: number | null;
  high_hz: number | null;
  band: string | null;
  unit: string;
  points: { time: string; fft: number | null; rms: number | null; overloads: number }[];
}

interface Comparison {
  receiver: string;
  spots: number;
  unique_calls: number;
  exclusive_calls: number;
  snr_advantage_db: number | null;
}

interface Part {
  kind: string;
  name: string;
  state: "ok" | "degraded" | "failed";
  reason: string;
  figures: Record<string, number>;
}

interface Spectrum {
  receiver: string;
  low_hz: number;
  high_hz: number;
  dbfs_hz: (number | null)[];
}

interface WaterfallRow {
  time_s: number;
  levels: number[];
}

interface Filters {
  since: string;
  band: string;
  mode: string;
  receiver: string;
  call: string;
}
