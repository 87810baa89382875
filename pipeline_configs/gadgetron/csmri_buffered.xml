<?xml version="1.0" encoding="UTF-8"?>
<!-- For Gadgetron: its own whitening and buffering, then csmri on the ReconData. -->
<configuration>
  <version>2</version>
  <readers>
    <reader><dll>gadgetron_core_readers</dll><classname>AcquisitionReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>WaveformReader</classname></reader>
  </readers>
  <writers>
    <writer><dll>gadgetron_core_writers</dll><classname>ImageWriter</classname></writer>
  </writers>
  <stream>
    <gadget><dll>gadgetron_mricore</dll><classname>NoiseAdjustGadget</classname></gadget>
    <gadget><dll>gadgetron_mricore</dll><classname>AsymmetricEchoAdjustROGadget</classname></gadget>
    <gadget><dll>gadgetron_mricore</dll><classname>RemoveROOversamplingGadget</classname></gadget>
    <gadget>
      <dll>gadgetron_mricore</dll>
      <classname>AcquisitionAccumulateTriggerGadget</classname>
      <!-- A trigger on slice would cut interleaved slices into single lines. -->
      <property name="trigger_dimension" value="repetition"/>
      <property name="sorting_dimension" value="slice"/>
    </gadget>
    <gadget>
      <dll>gadgetron_mricore</dll>
      <classname>BucketToBufferGadget</classname>
      <property name="split_slices" value="true"/>
      <property name="ignore_segment" value="true"/>
    </gadget>
    <external>
      <execute name="gadgets.external" target="recon" type="python"/>
      <configuration>
        <property name="config" value="default"/>
      </configuration>
    </external>
  </stream>
</configuration>
